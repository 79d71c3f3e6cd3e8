"""Real public files to try the readers on, downloaded once and checked against their SHA-256."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from clcp_xr.errors import ClcpError
from clcp_xr.execution.arguments import checks_types
from clcp_xr.io.remote.urls import local_path

_HOST = "https://raw.githubusercontent.com"


class _Sample(NamedTuple):
    repository: str
    commit: str
    path: str
    sha256: str


_SAMPLES = {
    "tigge_cf_ecmwf.grib2": _Sample(
        "ecmwf/grib-check",
        "dcfacc73c570",
        "tests/tigge_small/tigge_cf_ecmwf.grib2",
        "49495c8d505537f5ff02e74cfee15fdc90ffa92338233f3255820905823b436e",
    ),
    "ecmwf_ens_cf_pf_51.grib": _Sample(
        "ecmwf/earthkit-data",
        "652c2c36a983",
        "tests/data/ens_50.grib",
        "7481842879ae24750d9b42de01d2326919f80839b3565674455861815e9dc65b",
    ),
    "s2s_ecds_control_2026.grib2": _Sample(
        "dynamical-org/reformatters",
        "89bb7eea0e2e",
        "tests/ecmwf/fixtures/s2s_control_2026-08-10T00Z.grib2",
        "997203967bf8032669fd703d5796317aa4551441fa5cb7aa6891b994f2290d98",
    ),
    "era5_2t_hourly_uk.grib": _Sample(
        "pydata/xarray-data",
        "58de68cb45bc",
        "era5-2mt-2019-03-uk.grib",
        "e5e82609f0e28e84822852e15d20c88dbb4b142a30264a7e6f87b9b5c7501df9",
    ),
    "era5_members.grib": _Sample(
        "ecmwf/cfgrib",
        "2b58e81ace22",
        "tests/sample-data/era5-levels-members.grib",
        "c144fde61ca5d53702bf6f212775ef2cc783bdd66b6865160bf597c1b35ed898",
    ),
    "era5_oldcds_hourly.nc": _Sample(
        "xcube-dev/xcube-cds",
        "719569ebab2c",
        "test/mock_results/test_era5_single_levels_hourly/result",
        "bc2f2af5a723302f403fa302cfb1bc038bdb7f4d8a139f1f6300d6f14c791e6d",
    ),
    "era5_newcds_two_streams.zip": _Sample(
        "xcube-dev/xcube-cds",
        "719569ebab2c",
        "test/mock_results/test_open_data_different_dims/result",
        "32b5cc9b093a5f52021a5a2726c6685f82fb5bca9d6a03c601e3991c23e1dab3",
    ),
}


@checks_types
def fetch(name: str, *, cache: str | os.PathLike[str] | None = None) -> Path:
    """Download a real sample file, unless it is cached already, and return its path.

    Parameters
    ----------
    name
        ``"tigge_cf_ecmwf.grib2"`` (a TIGGE control with `mx2t6`), ``"ecmwf_ens_cf_pf_51.grib"``
        (51 members of `z`), ``"s2s_ecds_control_2026.grib2"`` (daily mean `t2m`),
        ``"era5_2t_hourly_uk.grib"`` (a month of hourly `t2m`), ``"era5_members.grib"`` (10 members
        of `t`), ``"era5_oldcds_hourly.nc"`` or ``"era5_newcds_two_streams.zip"`` (two days of
        `t2m`). Each stays under the terms of the centre that made it.
    cache
        The folder to keep it in. By default `CLCP_CACHE` names it, or else it is `clcp_xr` in the
        user's cache folder.
    """
    import pooch

    if name not in _SAMPLES:
        raise ClcpError(f"There is no sample {name!r}. Choose from {sorted(_SAMPLES)}.")
    sample = _SAMPLES[name]
    cache = cache or os.environ.get("CLCP_CACHE") or pooch.os_cache("clcp_xr")
    folder = local_path(cache, "the cache")
    url = f"{_HOST}/{sample.repository}/{sample.commit}/{sample.path}"
    try:
        return Path(pooch.retrieve(url, f"sha256:{sample.sha256}", fname=name, path=folder))
    except OSError as error:
        raise ClcpError(
            f"Could not fetch {name}: {error}. Check the connection and that {folder} is "
            f"writable, or download {url} to {folder / name} yourself."
        ) from error
    except ValueError as error:
        raise ClcpError(
            f"What {url} sent does not have the SHA-256 of {name}, and was not kept. Try again; "
            "a proxy may be changing it."
        ) from error
