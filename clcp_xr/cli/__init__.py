"""The `clcp` command.

So that `--help` answers at once, each command imports the library only when it runs, and with it
`inputs`, `outputs`, `summaries` and `printout`.
"""

from clcp_xr.cli.app import main

__all__ = ["main"]
