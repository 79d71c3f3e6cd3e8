"""Synthetic files under gzip, bzip2 and xz."""

import bz2
import gzip
import lzma

import numpy as np
import pytest

from clcp_xr import open_forecast, open_truth
from clcp_xr.errors import ClcpError
from tests.builders import DAYS, HOURS, hourly, message, write
from tests.io.test_sources import netcdf_bytes, zipped

pytestmark = pytest.mark.parametrize(
    ("suffix", "codec"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)]
)


def test_in_folders_and_zips_whatever_the_name(tmp_path, suffix, codec):
    runs = [message(6, n, day=day) for n, day in enumerate(DAYS)]
    files = {
        "a.grib2": runs[0],
        # Parallel compressors write several streams.
        f"b.grib2.{suffix}": codec.compress(runs[1][:50]) + codec.compress(runs[1][50:]),
        "c": codec.compress(runs[2]),
        f"LICENCE.{suffix}": codec.compress(b"Some words."),
    }
    (folder := tmp_path / "runs").mkdir()
    for name, content in files.items():
        write(folder / name, content)
    plain = zipped(tmp_path / "z", {"a": b"".join(runs)}).read_bytes()
    archives = zipped(tmp_path / "a.zip", files), write(tmp_path / "z", codec.compress(plain))
    for source in (folder, *archives):
        assert open_forecast(source).values[..., 0, 0].ravel().tolist() == [0, 1, 2]
    assert sorted(path.name for path in folder.iterdir()) == sorted(files)


def test_netcdf(tmp_path, suffix, codec):
    truth = hourly(HOURS[:3])
    path = write(tmp_path / f"a.nc.{suffix}", codec.compress(netcdf_bytes(truth, tmp_path)))
    np.testing.assert_array_equal(open_truth(path), truth)


def test_a_table(tmp_path, suffix, codec):
    text = b"station,date,tmax\nA,2020-07-01,30\nA,2020-07-02,31\n"
    path = write(tmp_path / f"a.csv.{suffix}", codec.compress(text))
    for source in (path, tmp_path):
        assert open_truth(source, "tmax").values.ravel().tolist() == [30, 31]


def test_one_limit_holds_for_all_that_a_file_unpacks_to(tmp_path, suffix, codec):
    padded = codec.compress(message(6) + bytes(600_000))
    path = write(tmp_path / "a", padded)
    assert (open_forecast(path, unpack_limit=10**6) == 0).all()
    for source, limit in (path, 500_000), (zipped(tmp_path / "z", {"a": padded, "b": padded}), 1e6):
        with pytest.raises(ClcpError, match=f"past the limit of {limit:,.0f} bytes"):
            open_forecast(source, unpack_limit=limit)
    with pytest.raises(ClcpError, match="inside an archive"):
        open_forecast(write(path, codec.compress(padded)))


def test_a_broken_file_in_a_folder_is_refused_by_name(tmp_path, suffix, codec):
    write(tmp_path / "good.grib2", message(6))
    whole = codec.compress(message(12))
    for content, cause in [
        (whole[:-5], "is a truncated or damaged"),
        (whole[:30] + bytes(20) + whole[50:], "is a truncated or damaged"),
        (b"", "is empty"),
        (codec.compress(b"<html>"), "is not "),
    ]:
        write(tmp_path / f"bad.grib2.{suffix}", content)
        with pytest.raises(ClcpError, match=f"bad.grib2.{suffix} {cause}"):
            open_forecast(tmp_path)
