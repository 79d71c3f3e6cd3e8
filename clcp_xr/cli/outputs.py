"""Outputs: taking sole charge of one before any work is spent on it, and writing it."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from clcp_xr.cli.exit_codes import OutputExists
from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import sole_writer
from clcp_xr.io.sources.paths import is_url

Named = str | os.PathLike[str]


@contextmanager
def claimed(out: Path, inputs: Iterable[Named | None], *, overwrite: bool) -> Iterator[None]:
    """Be the only run that writes `out`, or refuse if writing it would lose something."""
    require_apart(out, inputs)
    with sole_writer(out):
        if out.expanduser().exists() and not overwrite:
            raise OutputExists(
                f"{out} exists already, and is left as it is. Choose another name, or add "
                "--overwrite."
            )
        yield


def is_zarr(out: Path) -> bool:
    return out.suffix.lower() == ".zarr"


def write(ds: xr.Dataset, out: Path, *, overwrite: bool, progress: bool | None) -> None:
    writer = ds.clcp.to_zarr if is_zarr(out) else ds.clcp.to_netcdf
    writer(out, overwrite=overwrite, progress=progress)


def require_apart(out: Path, inputs: Iterable[Named | None]) -> None:
    """The output must be a local place of its own: even --overwrite does not reach an input."""
    if is_url(str(out).replace(":/", "://", 1)):  # Path has merged the two slashes
        raise ClcpError(f"{out} is a URL. Write to a folder, and upload from there.")
    target = out.expanduser().resolve()
    for named in filter(None, inputs):
        pattern = str(Path(named).expanduser())
        for match in [pattern, *glob.glob(pattern, recursive=True)]:  # noqa: PTH207
            source = Path(match).resolve()
            if source.is_relative_to(target) or target.is_relative_to(source):
                raise ClcpError(
                    f"The output {out} is, holds or lies within the input {named}. Write it "
                    "somewhere else."
                )
