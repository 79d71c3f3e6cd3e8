import json
import shutil
from typing import NamedTuple

import pandas as pd
import pytest

from clcp_xr.cli import main
from recipes import synthetic_files
from tests.cli.archive import CALIBRATE, DAYS, GRID, INGEST_GRIB, MEMBERS, words


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def clcp(capfd):
    """Run a command line in this process, which spares the imports. It must end with `code`."""

    def run(line, code=0):
        capfd.readouterr()
        ran = Ran(main(words(line)), *capfd.readouterr())
        assert ran.code == code, ran.err
        assert code == 70 or "Traceback" not in ran.err
        return ran

    return run


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Synthetic GRIB in `tigge/`, hourly truth, their store, and `heat.nc` from its July.

    `cf.grib2` and `pf.grib2` at the top hold the last two forecasts only.
    """
    folder = tmp_path_factory.mktemp("archive")
    (folder / "tigge").mkdir()
    for place, days in ((folder / "tigge", DAYS), (folder, DAYS[-2:])):
        synthetic_files.write_tigge(place / "cf.grib2", days, MEMBERS[:1], **GRID)
        synthetic_files.write_tigge(place / "pf.grib2", days, MEMBERS[1:], **GRID)
    hours = pd.date_range(DAYS[0], DAYS[-1] + pd.Timedelta("36h"), freq="h")
    synthetic_files.era5(hours, **GRID).to_netcdf(folder / "era5.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(words(f"{INGEST_GRIB} --out pairs.zarr --quiet")) == 0
        assert main(words(f"{CALIBRATE} --out heat.nc --quiet")) == 0
    return folder


@pytest.fixture
def here(archive, tmp_path, monkeypatch):
    """A copy of the archive, as the current folder."""
    folder = shutil.copytree(archive, tmp_path / "work")
    monkeypatch.chdir(folder)
    return folder
