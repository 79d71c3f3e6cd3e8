"""The whole job on simulated data: from a Zarr store to warning levels, their map and files."""

from __future__ import annotations

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from clcp_xr import __version__
from clcp_xr.datasets import simulate
from clcp_xr.demo.output_folder import FILES, delivered
from clcp_xr.errors import ClcpError
from clcp_xr.io.remote.urls import local_path
from clcp_xr.io.store.append import write_store
from clcp_xr.plot import briefing, promise
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.mask import Mask

_LEVELS = {"yellow": "33 degC", "orange": "35 degC", "red": "37 degC"}
# A rare level needs a looser promise, or it would be issued on most days.
_TASKS: dict[str, tuple[Any, dict[str, Any]]] = {
    "warning": (
        Mask(above=_LEVELS),
        {
            "alpha": {"yellow": 0.1, "orange": 0.2, "red": 0.5},
            "delta": {"yellow": 0.1, "orange": 0.1, "red": 0.2},
        },
    ),
    "band": (Band(), {"alpha": 0.1, "delta": 0.1}),
}
_MODELS = ("raw ensemble", "U-Net")
_SUMMER: dict[str, Any] = {"days": 92, "members": 7, "lead_days": 3}
_SHARES = (0.2, 0.4, 0.4)
_NEXT = """
With your own forecasts, let the training days choose the model:
  model = train.clcp.fit(task, "auto")      or      clcp fit pairs.zarr --model auto ..."""


def run_demo(
    out: str | os.PathLike[str], *, overwrite: bool = False, summers: int = 20, epochs: int = 4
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
        How long the U-Net trains.

    Returns
    -------
    xarray.Dataset
        The printed figures, with a `row` for each task, model, level and lead.
    """
    for name, value in (("summers", summers), ("epochs", epochs)):
        if not isinstance(value, int) or not 2 <= value <= 200:
            raise ClcpError(f"{name}={value!r} cannot be used. Give a whole number from 2 to 200.")
    settings = {"version": __version__, "summers": summers, "epochs": epochs}
    with delivered(local_path(out, "the demo"), settings, overwrite) as draft:
        figures = _run(draft, summers, epochs)
        made = [name for name in FILES if (draft / name).exists()]
    print(_table(figures))
    print(f"\nWritten to {out}:")
    for name in made:
        print(f"  {name:<17}{FILES[name]}")
    if len(made) < len(FILES):
        print("For GeoTIFF, GeoJSON and coasts on the map: pip install 'clcp_xr[geo]'")
    print(_NEXT)
    return figures


def _run(folder: Path, summers: int, epochs: int) -> xr.Dataset:
    _say(f"Simulating {summers} summers of SYNTHETIC forecasts into a Zarr store")
    seasons = [simulate(start=f"{2001 + year}-06-01", **_SUMMER) for year in range(summers)]
    write_store(xr.concat(seasons, "time"), folder / "store.zarr", progress=False)
    ds = xr.open_zarr(folder / "store.zarr", consolidated=False).compute()
    train, calib, test = ds.clcp.split(_SHARES)

    _say("Training a small U-Net")
    unet = train.clcp.fit(model="unet", width=8, depth=2, epochs=epochs, progress=False)
    reports, calibrations = {}, {}
    for name, (task, rule) in _TASKS.items():
        _say(f"Calibrating and verifying the {name}, for three lead days")
        for label, model in zip(_MODELS, (None, unet), strict=True):
            calibrations[name] = calib.clcp.calibrate(task, model, **rule, progress=False)
            reports[name, label] = test.clcp.verify(calibrations[name], progress=False)

    _say("Issuing a warning")
    calibrations["warning"].save(folder / "calibration.nc")
    today = test.isel(time=_middling_day(reports["warning", "U-Net"]))
    today.clcp.predict(calibrations["band"]).clcp.to_netcdf(folder / "band.nc", progress=False)
    _deliver(today.clcp.predict(calibrations["warning"]), reports["warning", "U-Net"], folder)
    return _figures(reports).assign_attrs(source=ds.attrs["source"])


def _middling_day(report: xr.Dataset) -> int:
    """Among the runs with a red event. The largest events flatter a warning."""
    heat = (report["hits"] + report["misses"]).isel(severity=-1).min("step").values
    return int(np.argsort(heat, kind="stable")[-1 - np.count_nonzero(heat) // 2])


def _deliver(warning: xr.Dataset, report: xr.Dataset, folder: Path) -> None:
    warning.clcp.to_netcdf(folder / "warning.nc", progress=False)
    warning.clcp.to_table(folder / "warning.csv", progress=False)
    if find_spec("rasterio") and find_spec("shapely"):
        warning.clcp.to_geotiff(folder / "warning.tif", progress=False)
        warning.clcp.to_geojson(folder / "warning.geojson", progress=False)
    # Without pyplot, they need no display and leave the user's figures alone.
    briefing(warning, figure=Figure()).savefig(folder / "demo.png", dpi=110)
    chart = Figure(figsize=(8, 5.6), layout="compressed")
    promise(report, ax=chart.subplots())
    chart.savefig(folder / "promise.png", dpi=110)


def _figures(reports: dict[tuple[str, str], xr.Dataset]) -> xr.Dataset:
    kept = ["exceedance", "exceedance_lower", "exceedance_upper", "mean_size", "n"]
    frames = [
        report[kept].to_dataframe().reset_index().assign(task=task, model=model)
        for (task, model), report in reports.items()
    ]
    columns = ["task", "model", "severity", "step", "alpha", "delta", *kept]
    rows = pd.concat(frames, ignore_index=True)[columns].fillna({"severity": ""})
    return xr.Dataset({name: ("row", rows[name].to_numpy()) for name in columns})


def _say(step: str) -> None:
    print(f"{step} ...", flush=True)


def _table(figures: xr.Dataset) -> str:
    """In ASCII, which every console can print."""
    line = "  {:<21}{:>12}{:>10}{:>16}{:>7}{:>13}".format
    lines = ["", "Promised against observed, on SYNTHETIC test days (not real weather)"]
    for level, rows in figures.to_dataframe().groupby("severity", sort=False):
        share = f"over {rows['alpha'].iloc[0]:.0%} of cells"
        heading = f"Days on which the truth left the band in {share}"
        if level:
            heading = f"Days on which {level} missed {share} above {_LEVELS[str(level)]}"
        size, form = ("area warned", "{:.1%}") if level else ("mean width", "{:.2f} K")
        lines += ["", heading, line("", "promised", "observed", "95% interval", "days", size)]
        for row in rows.sort_values("step", kind="stable").itertuples():
            name, promised = f"day {row.step.days}, {row.model}", f"at most {row.delta:.0%}"
            seen = (
                f"{row.exceedance:.1%}",
                f"{row.exceedance_lower:.1%} - {row.exceedance_upper:.1%}",
            )
            lines.append(line(name, promised, *seen, row.n, form.format(row.mean_size)))
    lines += ["", "The promise is a probability, so an observed share scatters around it."]
    lines += ["An interval leaves out the luck of the calibration days, so a few lie above it."]
    return "\n".join(lines)
