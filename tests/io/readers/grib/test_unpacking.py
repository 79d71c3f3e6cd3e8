"""Unpacking some cells of a field, against ecCodes decoding all. Synthetic unless said."""

import io

import eccodes
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from clcp_xr import open_forecast
from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib import messages, unpacking
from clcp_xr.io.readers.grib.layout import Cells
from clcp_xr.io.sources.paths import Source
from clcp_xr.prepare.space.regions import crop
from tests.builders import write
from tests.io.readers.grib.builders import coded, globe, stored_values

GAP = 9999.0  # ecCodes' mark when writing
BOX = {"latitude": (40, 50), "longitude": (-5, 5)}
SIMPLE, CCSDS = "grid_simple", "grid_ccsds"
PACKINGS = [(1, SIMPLE), (2, SIMPLE), (2, CCSDS), (2, "grid_complex"), (1, "grid_second_order")]


def on_globe(values, edition=2, packing=SIMPLE, bits=16, west=0.0, **keys):
    keys = {"packingType": packing, "bitsPerValue": bits} | keys
    has_gaps = int((values == GAP).any())
    grid = globe(*values.shape, west)
    return coded(values, edition, grid, values.size, bitmapPresent=has_gaps, **keys)


def unpacked(message, cells, dtype):
    out = np.empty(len(np.arange(cells.start, cells.stop)[cells.picked]), dtype)
    in_file = messages.Stretch(io.BytesIO(b"padding" + message), 7, len(message))
    unpacking.unpack(next(messages.split(in_file)), cells, out)
    return out


def assert_same_bits(found, expected):
    assert found.tobytes() == expected.astype(found.dtype).tobytes()


@settings(max_examples=5 * settings.default.max_examples)
@given(
    form=st.sampled_from(PACKINGS[:3]),
    bits=st.integers(1, 32),
    spread=st.sampled_from([1, 1e-6, 300, 1e7, 0]),
    offset=st.sampled_from([0, 1e-3, -273.15, 1e5]) | st.floats(-1e4, 1e4),
    decimals=st.sampled_from([0, 0, 1, 3, 20, -2]),
    gaps=st.sampled_from([0, 0, 0.3, 0.95, 1]),
    seed=st.integers(0, 10**6),
)
def test_any_cells_equal_those_of_eccodes(form, bits, spread, offset, decimals, gaps, seed):
    random = np.random.default_rng(seed)
    values = offset + spread * random.random((7, 45))
    values[random.random(values.shape) < gaps] = GAP
    message = on_globe(values, *form, bits)
    # Set in the octets, since ecCodes would pack the values again, at a width of its own choice.
    at = 34 if form[0] == 1 else message.index(next(messages.split(message)).sections[5]) + 17
    scale = (abs(decimals) | 0x8000 * (decimals < 0)).to_bytes(2)
    message = message[:at] + scale + message[at + 2 :]
    expected = stored_values(message)
    start, last = np.sort(random.integers(0, values.size, 2)).tolist()
    picked = random.integers(0, last + 1 - start, 40)
    for dtype in (np.float32, np.float64):
        assert_same_bits(unpacked(message, Cells.all_of(values.size), dtype), expected)
        some = unpacked(message, Cells(values.size, start, last + 1, picked), dtype)
        assert_same_bits(some, expected[start + picked])


@pytest.mark.parametrize("form", PACKINGS[:3])
@pytest.mark.parametrize("gaps", [0, 0.5])
def test_every_width_is_unpacked_without_eccodes(monkeypatch, form, gaps):
    random = np.random.default_rng(0)
    values = np.where(random.random((7, 45)) < gaps, GAP, random.normal(0, 9, (7, 45)))
    monkeypatch.delattr(unpacking, "opened")
    for bits in range(1, 33):
        message = on_globe(values, *form, bits)
        found = unpacked(message, Cells(values.size, 101, values.size, slice(None)), np.float64)
        assert_same_bits(found, stored_values(message)[101:])


@settings(max_examples=settings.default.max_examples * 2 // 3)
@given(
    form=st.sampled_from(PACKINGS),
    by_column=st.booleans(),
    alternating=st.booleans(),
    directions=st.sampled_from([(1, 1), (1, -1), (-1, 1), (-1, -1)]),
    first=st.sampled_from([0, -180]),
    south=st.integers(-90, 60),
    west=st.integers(-180, 359),
    width=st.integers(15, 340),
)
def test_a_box_has_the_value_that_was_written_for_each_place(
    tmp_path_factory, form, by_column, alternating, directions, first, south, west, width
):
    def value_at(north, east):
        return 150 + (north + 90) / 15 * 24 + east % 360 / 15

    north = np.arange(90.0, -91, -15)[:: directions[0]]
    east = np.arange(first, first + 360.0, 15)[:: directions[1]]
    lines = value_at(north[:, None], east)
    lines = lines.T.copy() if by_column else lines
    if alternating := alternating and form[0] == 2:
        lines[1::2] = lines[1::2, ::-1].copy()
    mode = 128 * (directions[1] < 0) + 64 * (directions[0] < 0) + 32 * by_column + 16 * alternating
    grid = globe(len(north), len(east)) | {"scanningMode": mode}
    for corner, at in {"First": 0, "Last": -1}.items():
        grid[f"latitudeOf{corner}GridPointInDegrees"] = north[at]
        grid[f"longitudeOf{corner}GridPointInDegrees"] = east[at]
    message = coded(lines, form[0], grid, lines.size, packingType=form[1], bitsPerValue=12)
    region = {"latitude": (south, south + 30), "longitude": (west, west + width)}
    box = open_forecast(write(tmp_path_factory.mktemp("box") / "a", message), region=region)
    assert sorted(box.latitude) == [each for each in sorted(north) if 0 <= each - south <= 30]
    assert sorted(box.longitude % 360) == sorted(east[(east - west) % 360 <= width] % 360)
    expected = value_at(box.latitude.values[:, None], box.longitude.values)
    np.testing.assert_array_equal(box.values.reshape(expected.shape), expected)


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_only_the_rows_of_a_box_are_read_from_the_file(tmp_path, monkeypatch, edition, gaps):
    random = np.random.default_rng(0)
    values = np.where(random.random((361, 720)) < gaps, GAP, random.normal(280, 9, (361, 720)))
    message = on_globe(values, edition, bits=12)
    box, sizes = open_forecast(write(tmp_path / "a", message), region=BOX), []

    class Counted(io.BytesIO):
        def read(self, size):
            sizes.append(size)
            return super().read(size)

    monkeypatch.setattr(Source, "open_unchanged", lambda _: Counted(message))
    expected = stored_values(message).reshape(values.shape)[80:101, np.arange(-10, 11)]
    assert_same_bits(box.values, expected)
    assert 0 < sum(sizes) < 21 * 720 * 12 / 8 + bool(gaps) * values.size / 8 + 1000


def test_two_boxes_of_one_file_are_computed_apart(tmp_path):
    path = write(tmp_path / "a", on_globe(np.arange(19.0 * 36).reshape(19, 36)))
    first, second = (open_forecast(path, region={"latitude": (s, s)}).data for s in (0, 10))
    assert ((first - second).compute() == 36).all()


@pytest.mark.parametrize("bits", [24, 28])
def test_grib1_above_eight_megabytes(tmp_path, bits):
    """At 16 MB, the length outgrows its three octets."""
    values = np.add.outer(np.arange(1441.0), np.arange(2000.0 if bits == 24 else 3600.0))
    message = on_globe(values, 1, bits=bits)
    assert len(message) > 2 ** (23 if bits == 24 else 24)
    path = write(tmp_path / "a", message, message)
    found = list(messages.fields_in(Source("GRIB", "a", str(path))))
    assert [offset for offset, _ in found] == [0, len(message)]
    assert unpacking.is_simple(next(messages.split(message)), values.size)
    cells = Cells(values.size, values.size - 50, values.size, slice(None))
    assert_same_bits(unpacked(message, cells, np.float32), values[-1, -50:])


@pytest.mark.parametrize("packing", [SIMPLE, CCSDS])
@pytest.mark.parametrize("change", [-1, 1])
def test_a_wrong_count_is_refused_even_outside_the_box(tmp_path, packing, change):
    message = on_globe(np.arange(19.0 * 36).reshape(19, 36), packing=packing)
    at = message.index(next(messages.split(message)).sections[5]) + 5
    wrong = message[:at] + (19 * 36 + change).to_bytes(4) + message[at + 4 :]
    path = write(tmp_path / "a", wrong, on_globe(np.ones((19, 36)), step=6))
    with pytest.raises(ClcpError, match="damaged"):
        open_forecast(path, region=BOX).load()


@pytest.mark.parametrize("flags", [0, 4, 8, 12, 14, 15, 30])
@pytest.mark.parametrize(("block", "interval"), [(8, 1), (16, 7), (64, 4096)])
@pytest.mark.parametrize("bits", [4, 12, 20])
def test_the_options_of_ccsds_are_heeded(flags, block, interval, bits):
    values = np.random.default_rng(0).normal(size=(19, 36)).cumsum(axis=1).clip(0)
    options = {"ccsdsFlags": flags & (255 if bits == 4 else 15), "ccsdsBlockSize": block}
    message = on_globe(values, 2, CCSDS, bits, **options, ccsdsRsi=interval)
    found = unpacked(message, Cells(values.size, 101, 499, slice(None)), np.float32)
    assert_same_bits(found, stored_values(message)[101:499])


def test_ccsds_that_ends_early_is_refused(tmp_path):
    values = np.random.default_rng(0).normal(280, 5, (19, 36))
    whole = next(messages.split(on_globe(values, packing=CCSDS)))
    data = (99).to_bytes(4) + whole.sections[7][4:99]
    short = whole._replace(sections=whole.sections | {7: data})
    with pytest.raises(ClcpError, match="damaged"):
        open_forecast(write(tmp_path / "a", short.alone())).load()


@pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")
@pytest.mark.parametrize(
    "name",
    [
        "aifs_ens_control_t500.grib2",
        "ecmwf_reforecast_hdate.grib",
        "gefs_2006_member5_prmsl.grib2",
        "gefs_mean_2t.grib2",
        "hrrr_surface_t.grib2",
        "reduced_gg.grib",
        "t2m_bitmap_missing.grib",
    ],
)
def test_real_files_equal_eccodes_whole_and_in_a_box(formats, name):
    whole = open_forecast(formats / name).load()
    with (formats / name).open("rb") as file:
        handle = eccodes.codes_grib_new_from_file(file)
    expected = stored_values(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    assert_same_bits(whole.values.ravel()[: expected.size], expected)
    region = {"latitude": (38, 55), "longitude": (-100, 1)}
    box = open_forecast(formats / name, region=region)
    assert 0 < box.size < whole.size
    xr.testing.assert_identical(box, crop(whole, region))
