"""`compliance-checker --test=cf:1.11 --criteria=strict`, without a new process for each file."""

import contextlib
import copy
import io
import warnings
from functools import cache, lru_cache

from compliance_checker.cf import util
from compliance_checker.runner import CheckSuite, ComplianceChecker

# The checker asks these of the same read-only file thousands of times, which is most of its time.
SEARCHES = (
    "get_auxiliary_coordinate_variables",
    "get_axis_variables",
    "get_bounds_variables",
    "get_cell_boundary_variables",
    "get_forecast_metadata_variables",
    "get_instrument_variables",
    "get_latitude_variables",
    "get_longitude_variables",
    "get_platform_variables",
    "get_time_variable",
)


def _once_for_each_opening(search):
    search = lru_cache(maxsize=1)(search)
    return lambda file: copy.copy(search(file))


@cache
def _load_checkers():
    for name in SEARCHES:
        setattr(util, name, _once_for_each_opening(getattr(util, name)))
    CheckSuite.load_all_available_checkers()


def assert_strict_cf(path):
    report = io.StringIO()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(report):
        _load_checkers()
        passed, crashed = ComplianceChecker.run_checker(str(path), ["cf:1.11"], 0, "strict")
    assert passed and not crashed, f"{path}: {report.getvalue().split('Corrective')[-1]}"
