"""The versioned NetCDF file that holds a calibration or a model. See docs/reference/files.md."""

from __future__ import annotations

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import written_whole
from clcp_xr.io.migrations import upgraded
from clcp_xr.io.remote.objects import Remote
from clcp_xr.io.remote.urls import is_url, location
from clcp_xr.io.suffixes import warn_if_misnamed
from clcp_xr.io.writers import cf
from clcp_xr.metadata.saved_state import State

FORMAT_VERSION = 2
_VERSION, _CONTENT, _DIGEST = "clcp_format_version", "clcp_content", "clcp_sha256"
_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def write(
    path: str | os.PathLike[str],
    content: str,
    state: State,
    *,
    title: str,
    summary: xr.Dataset | None = None,
    overwrite: bool = True,
) -> None:
    """Write `state` under a CF `summary`, which is there for people and other programs."""
    summary = (xr.Dataset() if summary is None else summary).assign_attrs(
        {"title": f"CLCP {content}: {title}", _CONTENT: content, _VERSION: np.int32(FORMAT_VERSION)}
    )
    warn_if_misnamed(path, "NetCDF")
    with written_whole(path, overwrite=overwrite) as draft:
        cf.compliant(summary).to_netcdf(draft, engine="netcdf4")
        with NETCDF4_PYTHON_LOCK:
            with netCDF4.Dataset(draft, "a") as file:
                _write_state(file.createGroup("state"), state)
            with netCDF4.Dataset(draft, "a") as file:
                file.setncattr(_DIGEST, _digest(file))


def read(path: str | os.PathLike[str]) -> tuple[str, State]:
    """What kind of object the file holds, and its state."""
    saved = _bytes_at(location(path))
    try:
        # From memory: the file may be replaced while it is read, and must never be taken for a URL.
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset("saved", memory=saved) as file:
            _check_header(file, path)
            if file.getncattr(_DIGEST) != _digest(file):
                raise damaged(path, "its checksum does not match its contents")
            content, version = str(file.getncattr(_CONTENT)), int(file.getncattr(_VERSION))
            return content, upgraded(_read_state(file.groups["state"]), content, version)
    except ClcpError:
        raise
    except Exception as error:  # netCDF4 reports damage under many types
        raise damaged(path, f"{type(error).__name__}: {error}") from error


def _bytes_at(text: str) -> bytes:
    try:
        if is_url(text):
            return Remote.at(text).read_bytes()
        if (source := Path(text).expanduser()).is_file():
            return source.read_bytes()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise ClcpError(f"{text} may not be read ({error}). Change its permissions.") from error
    raise ClcpError(f"There is no file {text}. Give the path that `save` wrote to.")


def damaged(path: str | os.PathLike[str], cause: str) -> ClcpError:
    return ClcpError(
        f"{path} is damaged, edited, or not a saved calibration or model ({cause}). "
        "Restore it from a copy, or make it again."
    )


def _check_header(file: netCDF4.Dataset, path: str | os.PathLike[str]) -> None:
    if _VERSION not in file.ncattrs():
        raise ClcpError(
            f"{path} is not a saved calibration or model. Give a file that `save` wrote; "
            "forecasts and warnings open with xarray."
        )
    version = int(file.getncattr(_VERSION))
    if version > FORMAT_VERSION:
        raise ClcpError(
            f"{path} has format version {version}, which is newer than this clcp_xr reads "
            f"(up to {FORMAT_VERSION}). Upgrade clcp_xr."
        )


def _digest(root: netCDF4.Dataset) -> str:
    digest = hashlib.sha256()

    def add(*items: Any) -> None:
        for item in map(np.asarray, items):
            digest.update(str(item.shape).encode())
            if item.dtype.kind in "UO":
                digest.update(json.dumps(item.tolist()).encode())
            else:
                digest.update(item.astype(item.dtype.newbyteorder("<")).tobytes())

    def add_attrs(holder: Any) -> None:
        # Copying tools append to `history`, and the library keeps its own under `_`.
        for name in sorted(holder.ncattrs()):
            if name not in (_DIGEST, "history") and not name.startswith("_"):
                add(name, holder.getncattr(name))

    def add_group(group: Any) -> None:
        add_attrs(group)
        for name, variable in sorted(group.variables.items()):
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
            add(name, variable[...])
            add_attrs(variable)
        for name, child in sorted(group.groups.items()):
            add(name)
            add_group(child)

    add_group(root)
    return digest.hexdigest()


def _write_state(group: netCDF4.Group, state: State) -> None:
    group.setncattr("settings", json.dumps(dict(state.settings)))
    for position, (name, array) in enumerate(state.arrays.items()):
        stored, encoding = _encoded(np.asarray(array))
        label = _label(position, name)
        dims = [group.createDimension(f"{label}_{i}", n).name for i, n in enumerate(stored.shape)]
        variable = group.createVariable(
            label, stored.dtype, dims, zlib=stored.size > 1000, fill_value=False
        )
        variable.setncatts({"key": name, "encoding": json.dumps(encoding)})
        if stored.size:
            variable[...] = stored
    for position, (name, part) in enumerate(state.parts.items()):
        child = group.createGroup(_label(len(state.arrays) + position, name))
        child.setncattr("key", name)
        _write_state(child, part)


def _label(position: int, name: str) -> str:
    """Keys are users' text, which NetCDF does not allow in every name."""
    return f"{re.sub(r'[^A-Za-z0-9]', '_', name).lstrip('_0123456789')[:60] or 'item'}_{position}"


def _read_state(group: netCDF4.Group) -> State:
    arrays = {
        variable.getncattr("key"): _decoded(
            np.asarray(variable[...]), json.loads(variable.getncattr("encoding"))
        )
        for variable in group.variables.values()
    }
    parts = {child.getncattr("key"): _read_state(child) for child in group.groups.values()}
    return State(json.loads(group.getncattr("settings")), arrays, parts)


def _encoded(array: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    encoding: dict[str, Any] = {"dtype": array.dtype.name, "shape": list(array.shape)}
    kind = array.dtype.kind
    if kind in "mMb":
        return array.astype(np.int8 if kind == "b" else np.int64), encoding
    if kind in "iuf":
        return array.astype(np.float32 if array.dtype == np.float16 else array.dtype.name), encoding
    items = array.ravel().tolist()
    encoding["dtype"] = {"U": "str", "S": "bytes"}.get(kind, "object")
    if items and isinstance(items[0], cftime.datetime):
        encoding["calendar"] = items[0].calendar
        items = [[getattr(date, field) for field in _DATE_FIELDS] for date in items]
    if kind == "S":
        items = [item.decode("latin-1") for item in items]
    try:
        text = json.dumps(items, default=lambda item: item.item())
    except (AttributeError, TypeError, ValueError) as error:
        raise ClcpError(
            f"Labels such as {items[0]!r} cannot be saved. Use text, numbers or dates as labels."
        ) from error
    return np.frombuffer(text.encode(), np.uint8), encoding | {"json": True}


def _decoded(stored: np.ndarray, encoding: dict[str, Any]) -> np.ndarray:
    if not encoding.get("json"):
        return stored.astype(encoding["dtype"]).reshape(encoding["shape"])
    items = json.loads(stored.tobytes())
    if "calendar" in encoding:
        date_type = xr.coding.cftime_offsets.get_date_type(encoding["calendar"])
        items = [date_type(*fields) for fields in items]
    if encoding["dtype"] == "bytes":
        items = [item.encode("latin-1") for item in items]
    return np.array(items, encoding["dtype"]).reshape(encoding["shape"])
