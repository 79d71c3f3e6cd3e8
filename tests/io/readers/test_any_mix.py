"""One synthetic forecast reads the same in any mix of formats, units, order, packing and files."""

import itertools

import numpy as np
import pytest
import xarray as xr

from clcp_xr import open_forecast
from recipes import synthetic_files
from tests.builders import DAYS, ensemble

FORECAST = ensemble(DAYS[:2], steps=(12, 24))
UNITS = {"K": (1, 0), "degC": (1, -273.15), "degF": (1.8, -459.67)}
PLACES = ("latitude", "longitude")
TOLERANCE = 0.003  # K: packing is to 0.002, and neighbouring values differ by 1/64 or more


def pick(random, choices):
    return list(choices)[random.integers(len(choices))]


def shuffled(piece, random):
    """In any units, with labels and dimensions in any order."""
    units = pick(random, UNITS)
    piece = (piece.astype(float) * UNITS[units][0] + UNITS[units][1]).assign_attrs(units=units)
    order = {dim: random.permutation(piece.sizes[dim]) for dim in ("time", "number", "step")}
    return piece.isel(order).transpose(*map(str, random.permutation(piece.dims)))


def packing(piece, random):
    packed = {"dtype": "i2", "scale_factor": 0.002, "add_offset": float(piece.mean())}
    return {"t2m": pick(random, [{}, {"dtype": "f4"}, packed | {"_FillValue": -32768}])}


def write_grib(piece, path, random):
    keys = {"bitsPerValue": pick(random, [16, 24])}
    keys["packingType"] = pick(random, ["grid_simple", "grid_ccsds"])
    messages = [
        synthetic_files.message(
            day,
            int(step / np.timedelta64(1, "h")),
            int(member),
            piece.sel(time=day, number=member, step=step).values,
            piece.latitude.values,
            piece.longitude.values,
            **keys,
        )
        for day, member, step in itertools.product(*(piece[dim].values for dim in piece.dims[:3]))
    ]
    path.write_bytes(b"".join(messages[at] for at in random.permutation(len(messages))))


def write_netcdf(piece, path, random):
    piece = shuffled(piece, random)
    piece.to_netcdf(path, encoding=packing(piece, random))


def write_zarr(piece, path, random):
    piece = shuffled(piece, random)
    encoding, version = packing(piece, random), pick(random, [2, 3])
    piece.to_zarr(path, encoding=encoding, zarr_format=version, consolidated=False)


def rows_of(piece, random):
    piece = shuffled(piece, random)
    rows = piece.to_dataframe().reset_index().sample(frac=1, random_state=random)
    lead = rows.pop("step")
    name, leads = pick(
        random, {"step": lead.dt.total_seconds() / 3600, "valid_time": rows.time + lead}.items()
    )
    return rows.assign(**{name: leads}).rename(columns={"t2m": f"T2m ({piece.units})"})


def write_text(piece, path, random):
    separator, mark = pick(random, [",.", ";,", "\t.", "\t,"])
    encoding = pick(random, ["utf-8", "utf-8-sig", "utf-16"])
    rows_of(piece, random).to_csv(path, sep=separator, decimal=mark, encoding=encoding, index=False)


def write_parquet(piece, path, random):
    rows_of(piece, random).to_parquet(path, index=False)


def at_stations(grid):
    """The cells as stations, with the ids that a table gives to bare places."""
    cells = grid.stack(station=PLACES).reset_index("station")
    ids = [
        f"{north:g},{east:g}"
        for north, east in zip(*(cells[p].values for p in PLACES), strict=True)
    ]
    return cells.assign_coords(station=np.array(ids, object))


# A table's places are stations, and GRIB's are a grid, so no one archive holds both.
WRITERS = {
    "grid": [write_grib, write_netcdf, write_zarr],
    "stations": [write_text, write_parquet, write_netcdf, write_zarr],
}


@pytest.mark.filterwarnings("ignore:The data type")  # Zarr 3 has no standard for text
@pytest.mark.parametrize("places", WRITERS)
@pytest.mark.parametrize("seed", range(10))
def test_any_mix_reads_the_same(tmp_path, seed, places):
    random = np.random.default_rng([seed, len(places)])
    whole = FORECAST if places == "grid" else at_stations(FORECAST)
    pieces = [whole]
    for dim in random.choice(["time", "number", "step"], random.integers(1, 3), replace=False):
        pieces = [piece.isel({str(dim): [at]}) for piece in pieces for at in (0, 1)]
    pieces += pieces[: random.integers(2)]  # archives overlap
    paths = [tmp_path / f"part{at}" for at in random.permutation(len(pieces))]
    for piece, path in zip(pieces, paths, strict=True):
        if places == "grid":
            piece = piece.isel({dim: slice(None, None, pick(random, [1, -1])) for dim in PLACES})
        else:
            piece = piece.isel(station=random.permutation(piece.sizes["station"]))
        pick(random, WRITERS[places])(piece, path, random)

    found = open_forecast(sorted(paths), "t2m")
    scale, offset = UNITS[found.units]
    found, expected = xr.align((found - offset) / scale, whole, join="outer")
    assert dict(found.sizes) == dict(whole.sizes)
    np.testing.assert_allclose(found.transpose(*whole.dims), expected, atol=TOLERANCE, rtol=0)
