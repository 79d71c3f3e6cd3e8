"""The public functions, classes and flags as plain data, to hold against those of each release.

python -m tests.formats.interface > tests/formats/v2/interface.json
"""

import inspect
import json

import typer
import xarray as xr

import clcp_xr as clcp
from clcp_xr.cli.app import app


def python():
    """For each public name, its parameters as [name, kind, default]."""
    found = {name: getattr(clcp, name) for name in clcp.__all__}
    holders = {"datasets": clcp.datasets, "plot": clcp.plot}
    holders |= {"ds.clcp": type(xr.Dataset().clcp), "Calibration": clcp.Calibration}
    for prefix, holder in holders.items():
        names = getattr(holder, "__all__", [name for name in dir(holder) if name[0] != "_"])
        found |= {f"{prefix}.{name}": getattr(holder, name) for name in names}
    return {name: _parameters(value) for name, value in found.items()}


def _parameters(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    return [
        [name, given.kind.name, None if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(value).parameters.items()
    ]


def command():
    """For each command, its arguments and flags as [name, values taken, required]."""
    return {
        name: [[given.opts[0], given.nargs, given.required] for given in parser.params]
        for name, parser in typer.main.get_command(app).commands.items()
    }


if __name__ == "__main__":
    print(json.dumps({"python": python(), "command": command()}))
