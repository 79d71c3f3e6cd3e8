"""`clcp info`."""

from typing import Annotated

from typer import Argument

from clcp_xr.cli import options
from clcp_xr.cli.console import Report


def info(
    path: Annotated[
        str, Argument(metavar="PATH", help="A calibration, a model, a store or an output.")
    ],
    json: options.Json = False,
) -> Report:
    """Say what a file holds and what it promises.

    A calibration or a model is also checked against its checksum.

    \b
    Example:
      clcp info heat.nc --json
    """
    from clcp_xr import Calibration, load
    from clcp_xr.cli import inputs, summaries

    with inputs.dataset(path) as ds:
        if "clcp_content" not in ds.attrs:
            return summaries.dataset(ds)
    saved = load(path)
    return (summaries.calibration if isinstance(saved, Calibration) else summaries.model)(saved)
