"""`clcp compare` gives what Python does. The data is synthetic."""

import json

import pytest

import clcp_xr as clcp
from clcp_xr.cli import main


def test_it_prints_and_draws_the_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    train, pool = clcp.datasets.simulate(days=100, members=5, shape=(3, 3)).clcp.split((0.5, 0.5))
    (model := train.clcp.fit(clcp.Band(), "emos")).save("emos.nc")
    pool.to_netcdf("pool.nc")
    words = ["compare", "pool.nc", "--alpha", "0.2", "--delta", "0.2", "--model", "emos.nc"]
    assert main([*words, "--splits", "3", "--json", "--out", "models.png"]) == 0
    rows = json.loads(capsys.readouterr().out)["models"]
    models = {"raw": None, "emos": model}
    table = pool.clcp.compare(clcp.Band(), models, alpha=0.2, delta=0.2, splits=3)
    assert [row["model"] for row in rows] == ["raw", "emos"]
    for name in ("mean_size", "exceedance", "crps"):
        assert [row[name] for row in rows] == pytest.approx(table[name].values)
    assert (tmp_path / "models.png").read_bytes().startswith(b"\x89PNG")

    assert main([*words, "--no-raw", "--model", "again=emos.nc", "--splits", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    size = f"{table.mean_size.sel(model='emos').item():.6g}"
    assert [line.split()[:2] for line in lines[-2:]] == [["emos", size], ["again", size]]
    assert main([*words, "--out", "models.png"]) == 3
    assert main([*words, "--out", "models.txt"]) == main([*words, "--model", "emos.nc"]) == 2
