"""The whole job on simulated data: from a Zarr store to warnings, bands and a picture."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from clcp_xr import __version__
from clcp_xr.datasets import simulate
from clcp_xr.demo.output_folder import FILES, delivered
from clcp_xr.errors import ClcpError
from clcp_xr.io.store.append import write_store
from clcp_xr.plot import band_map, promise, warning_map
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.mask import Mask

_ALPHA = _DELTA = 0.1
_TASKS = {"warning": Mask(above="35 degC"), "band": Band()}
_MODELS = ("raw ensemble", "U-Net")
_MAY_TO_SEPTEMBER = 153
_FIRST_YEAR = 2001
_SHARES = (0.2, 0.4, 0.4)


def run_demo(
    out: str | os.PathLike[str], *, overwrite: bool = False, summers: int = 20, epochs: int = 6
) -> xr.Dataset:
    """Simulate, train, calibrate and verify, offline. Print promised against observed.

    Parameters
    ----------
    out : path
        The folder to write to. A file that the demo did not make, or that has been changed
        since, is never replaced.
    overwrite : bool
        Also replace the results of a demo of another version or size. The same demo can always
        be run again.
    summers : int
        How many summers to simulate: 20% train, 40% calibrate and 40% test.
    epochs : int
        How long each U-Net trains.

    Returns
    -------
    xarray.Dataset
        The printed figures, by `task` and `model`.
    """
    for name, value in (("summers", summers), ("epochs", epochs)):
        if not isinstance(value, int) or not 2 <= value <= 200:
            raise ClcpError(f"{name}={value!r} cannot be used. Give a whole number from 2 to 200.")
    settings = {"version": __version__, "summers": summers, "epochs": epochs}
    with delivered(Path(out).expanduser(), settings, overwrite) as draft:
        figures = _run(draft, summers, epochs)
    print(_table(figures))
    print(f"\nWritten to {out}:")
    for name, meaning in FILES.items():
        print(f"  {name:<16}{meaning}")
    return figures


def _run(folder: Path, summers: int, epochs: int) -> xr.Dataset:
    _say(f"Simulating {summers} summers of SYNTHETIC forecasts into a Zarr store")
    seasons = [
        simulate(start=f"{_FIRST_YEAR + year}-05-01", days=_MAY_TO_SEPTEMBER, members=11)
        for year in range(summers)
    ]
    write_store(xr.concat(seasons, "time"), folder / "store.zarr", progress=False)
    ds = xr.open_zarr(folder / "store.zarr", consolidated=False)
    train, calib, test = ds.clcp.split(_SHARES)
    last_summer = test.isel(time=slice(-_MAY_TO_SEPTEMBER, None))

    reports = {}
    for name, task in _TASKS.items():
        _say(f"Training a small U-Net for the {name}, then calibrating and verifying")
        unet = train.clcp.fit(task, "unet", width=8, depth=2, epochs=epochs, progress=False)
        for label, model in zip(_MODELS, (None, unet), strict=True):
            cal = calib.clcp.calibrate(task, model, alpha=_ALPHA, delta=_DELTA, progress=False)
            reports[name, label] = test.clcp.verify(cal, progress=False)
        last_summer.clcp.predict(cal).clcp.to_netcdf(folder / f"{name}.nc", progress=False)
        if name == "warning":
            cal.save(folder / "calibration.nc")
    _draw(folder, last_summer, reports)

    kept = ["exceedance", "exceedance_lower", "exceedance_upper", "mean_size", "n"]
    rows = [[reports[task, model][kept].drop_attrs() for model in _MODELS] for task in _TASKS]
    figures = xr.combine_nested(rows, ["task", "model"], coords="minimal", compat="override")
    figures = figures.assign_coords(task=list(_TASKS), model=list(_MODELS))
    return figures.assign_attrs(source=ds.attrs["source"])


def _draw(folder: Path, summer: xr.Dataset, reports: dict[tuple[str, str], xr.Dataset]) -> None:
    """From the files. The day is a middling heat day: the largest ones flatter a warning."""
    warned = reports["warning", "U-Net"].sel(time=summer["time"])
    heat = (warned["hits"] + warned["misses"]).values
    day = np.argsort(heat, kind="stable")[-1 - np.count_nonzero(heat) // 2]
    warning, band = (xr.load_dataset(folder / f"{name}.nc").isel(time=day) for name in _TASKS)
    named = {f"{task}, {model}": report for (task, model), report in reports.items()}
    # Without pyplot, it needs no display and leaves the user's figures alone.
    figure = Figure(figsize=(13.2, 6.0))
    warning_map(warning, summer, ax=figure.add_axes((0.04, 0.125, 0.255, 0.69), anchor="NW"))
    band_map(band, summer, ax=figure.add_axes((0.35, 0.125, 0.255, 0.69), anchor="NW"))
    promise(named, ax=figure.add_axes((0.785, 0.17, 0.2, 0.645)))
    figure.savefig(folder / "demo.png", dpi=120)


def _say(step: str) -> None:
    print(f"{step} ...", flush=True)


def _table(figures: xr.Dataset) -> str:
    """In ASCII, which every console can print."""
    headings = {
        "warning": f"Heat days on which the warning missed over {_ALPHA:.0%} of cells above 35 C",
        "band": f"Days on which the truth left the band in over {_ALPHA:.0%} of cells",
    }
    sizes = {"warning": ("area warned", "{:.1%}"), "band": ("mean width", "{:.2f} K")}
    line = "  {:<13}{:>12}{:>10}{:>16}{:>7}{:>13}".format
    lines = ["", "Promised against observed, on SYNTHETIC test days (not real weather)"]
    for task, heading in headings.items():
        size, form = sizes[task]
        lines += ["", heading, line("", "promised", "observed", "95% interval", "days", size)]
        for model in _MODELS:
            row = figures.sel(task=task, model=model)
            seen, low, high = (
                f"{row[f'exceedance{end}'].item():.1%}" for end in ("", "_lower", "_upper")
            )
            mean_size = form.format(row["mean_size"].item())
            promised = f"at most {_DELTA:.0%}"
            lines.append(line(model, promised, seen, f"{low} - {high}", row["n"].item(), mean_size))
    lines += ["", "The promise is a probability, so an observed share scatters around it."]
    return "\n".join(lines)
