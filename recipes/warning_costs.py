"""Exceedance and cost of warning levels, districts, an inner mask and a tolerance, on real records.

EMOS is trained on the first 64% of the days. The rest are halved at random into calibration and
test, and the test days of all splits are pooled.

    python -m recipes.warning_costs
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import clcp_xr as clcp
from recipes import real_cases

LEVELS = {"yellow": "38 degC", "orange": "40 degC", "red": "42 degC"}
LOOSER = {
    "alpha": {"yellow": 0.1, "orange": 0.2, "red": 0.5},
    "delta": {"yellow": 0.1, "orange": 0.2, "red": 0.3},
}
COLUMNS = "Case|α, δ|Exceedance|Days that count|Days warned|Hit rate|False alarm ratio|Area|Quiet"


def cases() -> Iterator[tuple[str, xr.Dataset, Any, dict[str, Any]]]:
    tunisia, heat = real_cases.tunisia(), clcp.Mask(above=LEVELS)
    outlines = real_cases.data_folder() / "regions/tunisia_governorates.geojson"
    districts = clcp.open_regions(outlines, name="name")
    yield "Tunisia by cell", tunisia, heat, {}
    yield "Tunisia by cell, looser", tunisia, heat, LOOSER
    yield "Tunisia by governorate", tunisia, heat, {"by": districts}
    yield "Tunisia, whole governorates", tunisia.clcp.aggregate(districts, "max"), heat, {}
    yield "Tunisia, inner mask above 38 °C", tunisia, clcp.InnerMask(above=LEVELS["yellow"]), {}
    rain = xr.load_dataset(real_cases.data_folder() / "cases/us_rain_grid.nc").set_coords("crs")
    rain["truth"] = rain.truth.clip(min=0)
    for within in (None, "90 km", "180 km"):
        name = "US rain above 2.5 mm" + (f", within {within}" if within else "")
        yield name, rain, clcp.Mask(above="2.5 mm", within=within), {}


def verified(ds: xr.Dataset, task: Any, options: dict[str, Any], splits: int) -> xr.Dataset:
    """The test days of every split, one after another."""
    train, rest = ds.clcp.split((0.64, 0.36))
    model, reports = train.clcp.fit(model="emos"), []
    # A split may leave a rare level too few days. It is then not issued, and not counted.
    rule = {"alpha": 0.1, "delta": 0.1, "small_groups": "unknown", **options}
    for seed in range(splits):
        calib, test = rest.clcp.split((0.5, 0.5), method="random", seed=seed)
        calibration = calib.clcp.calibrate(task, model, **rule)
        reports.append(test.clcp.verify(calibration))
        warning = test.clcp.predict(calibration).warning
        if "severity" in warning.dims and (warning.diff("severity") > 0).any():
            raise SystemExit("A level lies outside a milder one.")
    per_day = [report[[n for n in report if "time" in report[n].dims]] for report in reports]
    return xr.concat(per_day, "time", coords="minimal", compat="override")


def row(name: str, days: xr.Dataset, splits: int) -> list[str]:
    """Counts are for one split; with regions, for one of those that were calibrated."""
    size, events = days["size"], days.hits + days.misses
    per_split = size.count() / days.sizes["time"] * splits
    exceedance = f"{days.exceeded.mean().item():.3f}"
    if "inner" in name:
        exceedance += f" ({days.exceeded.where(size > 0).mean().item():.2f})"
    return [
        name,
        f"{days.alpha.item():g}, {days.delta.item():g}",
        exceedance,
        f"{days.exceeded.count() / per_split:.0f}",
        f"{(size > 0).sum() / per_split:.0f} of {size.count() / per_split:.0f}",
        *(
            f"{np.float64(share):.2f}"
            for share in (days.hits.sum() / events.sum(), days.false_alarms.sum() / size.sum())
        ),
        *(f"{size.where(which).mean().item():.3f}" for which in (events > 0, events == 0)),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", type=int, default=100)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    given = parser.parse_args(arguments)
    # The table itself shows which warnings are nearly all false.
    warnings.simplefilter("ignore", clcp.ClcpWarning)
    print(f"| {COLUMNS.replace('|', ' | ')} |\n" + "|---" * len(COLUMNS.split("|")) + "|")
    for name, ds, task, options in cases():
        if given.only in name:
            # A governorate has few red days, so its rate needs many more splits to settle.
            splits = given.splits * (5 if "by" in options else 1)
            days = verified(ds, task, options, splits)
            for level in task.severities or [None]:
                own = days.sel(severity=level) if level else days
                label = f"{name}: {level}" if level else name
                print(f"| {' | '.join(row(label, own, splits))} |", flush=True)
    print(f"\nTunisia: {real_cases.PERSISTENCE_NOTE}.")


if __name__ == "__main__":
    main()
