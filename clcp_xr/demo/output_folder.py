"""Putting the demo's files in a folder, without replacing anything that it did not make."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import written_whole

FILES = {
    "store.zarr": "the simulated forecasts and their truth",
    "calibration.nc": "the U-Net's calibration of the three levels, for clcp predict",
    "demo.png": "one run's warning levels, with a map for each lead day",
    "warning.nc": "the same warning as CF NetCDF",
    "warning.tif": "as GeoTIFF",
    "warning.geojson": "as polygons",
    "warning.csv": "as a table",
    "band.nc": "the same run's bands",
    "promise.png": "the U-Net's warning levels, promised against observed",
}
_RECEIPT = ".clcp-demo.json"


@contextmanager
def delivered(out: Path, settings: dict[str, Any], overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to work in, and move the finished files from there into `out`."""
    try:
        _own_files(out, settings, overwrite)
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".demo-", suffix=".partial", dir=out) as hidden:
            draft = Path(hidden)
            yield draft
            # Checked again, as a minute has passed. The receipt goes first and covers old and
            # new, so that an interrupted delivery leaves only files that are known as ours.
            digests = _own_files(out, settings, overwrite)
            made = [name for name in FILES if (draft / name).exists()]
            digests += [_digest(draft / name) for name in made]
            with written_whole(out / _RECEIPT) as receipt:
                receipt.write_text(json.dumps({"settings": settings, "digests": digests}))
            for name in made:
                with written_whole(out / name) as target:
                    (draft / name).rename(target)
    except OSError as error:
        raise ClcpError(
            f"Could not write the demo to {out}: {error}. Choose a folder that is writable and "
            "has 200 MB free."
        ) from error


def _own_files(out: Path, settings: dict[str, Any], overwrite: bool) -> list[str]:
    """The digests of an earlier demo's files. Refuses if anything else is in the way."""

    def foreign(name: str) -> ClcpError:
        return ClcpError(
            f"{out / name} was not made by the demo, or has been changed since, so it is not "
            "replaced. Move it away, or choose another folder."
        )

    earlier, known = settings, []
    if os.path.lexists(out / _RECEIPT):
        try:
            receipt = json.loads((out / _RECEIPT).read_text())
            earlier, known = receipt["settings"], list(receipt["digests"])
        except (ValueError, KeyError, TypeError) as error:
            raise foreign(_RECEIPT) from error
    digests = []
    for name in FILES:
        if os.path.lexists(out / name):
            if (out / name).is_symlink() or (digest := _digest(out / name)) not in known:
                raise foreign(name)
            digests.append(digest)
    if digests and earlier != settings and not overwrite:
        raise ClcpError(
            f"{out} holds the results of another demo, {earlier}. Choose another folder, or ask "
            "to overwrite them."
        )
    return digests


def _digest(path: Path) -> str:
    """Of a file's contents, or of the names and contents of all files in a folder."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            digest.update(file.relative_to(path).as_posix().encode())
            digest.update(file.read_bytes())
    return digest.hexdigest()
