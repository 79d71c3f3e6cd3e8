"""The benchmark against another checkout, at a size that only shows that it runs."""

from pathlib import Path

import pytest

from recipes.benchmarks import two_versions

SMALL = ["--fields", "20", "--side", "16", "--rounds", "1"]


def test_it_times_each_job(capsys):
    two_versions.main([str(Path(two_versions.__file__).parents[2]), *SMALL])
    assert capsys.readouterr().out.count("times faster") == 6


def test_a_folder_without_the_package_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="holds no clcp_xr"):
        two_versions.main([str(tmp_path), *SMALL])
