from dataclasses import replace
from fractions import Fraction
from math import ceil

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.preprocessing import MinMaxScaler

import clcp_xr as clcp
from recipes.paper import classifiers, uci, uci_data

TINY = uci.PROTOCOLS["tiny"]
FOREST = replace(TINY, grids={"RF": TINY.grids["RF"]}, datasets=["blobs"])


def write_blobs(folder, seed=0):
    """A synthetic table with text labels, a text feature, a constant one, and a class of two."""
    random = np.random.default_rng(seed)
    label = np.append(random.integers(3, size=298), [3, 3])
    table = pd.DataFrame({"x": label + random.normal(size=300), "y": random.normal(size=300) * 50})
    table = table.assign(colour=random.choice(["red", "blue"], 300), constant=1)
    table.assign(target=np.array(list("abcd"))[label]).to_csv(folder / "blobs.csv.gz", index=False)


@pytest.fixture
def data(tmp_path):
    write_blobs(tmp_path)
    return tmp_path


def test_the_command_writes_tidy_results_and_two_figures(data):
    out = data / "out"
    uci.main(f"--protocol tiny --data {data} --datasets blobs --out {out}".split())
    results = pd.read_csv(out / "results.csv")
    keys = ["dataset", "model", "repeat", "alpha", "delta"]
    assert len(results) == len(results.drop_duplicates(keys)) == 3 * 2 * 4
    assert results.notna().all(axis=None)
    assert set(zip(results.n_calibration, results.n_test, strict=True)) == {(48, 60)}
    assert set(results.query("model == 'SVM'").settings) == {'{"C": 10}'}
    assert sorted(file.name for file in out.glob("*.png")) == ["figure1.png", "figure2.png"]
    assert "near or below δ" in (out / "claims.md").read_text(encoding="utf-8")


def test_a_trial_equals_the_paper_written_out(data):
    ds = uci_data.read(data, "blobs")
    train, calib, test = ds.clcp.split((0.64, 0.16, 0.2), method="random", seed=3)
    scaler = MinMaxScaler().fit(train.forecast.values)
    forest = RandomForestClassifier(10, random_state=3)
    forest.fit(scaler.transform(train.forecast.values), train.truth.values)
    costs = uci_data.draw_costs(ds, "blobs", 3)

    def probabilities(part):
        answers = forest.predict_proba(scaler.transform(part.forecast.values))
        return pd.DataFrame(answers, columns=forest.classes_).reindex(columns=costs, fill_value=0)

    def losses(part, answers, percent):
        held = answers >= (100 - percent) / 100
        return np.array([costs[y] * (not held.at[i, y]) for i, y in enumerate(part.truth.values)])

    known, new = probabilities(calib), probabilities(test)
    table = np.sort([losses(calib, known, percent) for percent in range(101)])
    for row in uci.trial(ds, "blobs", "RF", 3, FOREST).itertuples():
        rank = ceil((1 - Fraction(str(row.delta))) * (48 + 1))
        percent = np.argmax(table[:, rank - 1] <= row.alpha)
        assert row.lam == pytest.approx(percent / 100)
        assert row.exceedance == pytest.approx((losses(test, new, percent) > row.alpha).mean())
        assert row.mean_size == pytest.approx((new >= (100 - percent) / 100).sum(axis=1).mean())


def test_an_interrupted_run_goes_on_and_equals_an_unbroken_one(data, monkeypatch):
    protocol, trial, begun = replace(FOREST, repeats=2), uci.trial, []

    def interrupted_once(*arguments):
        begun.append(arguments[3])
        if len(begun) == 2:
            raise KeyboardInterrupt
        return trial(*arguments)

    unbroken = uci.run(protocol, data, data / "unbroken")
    monkeypatch.setattr(uci, "trial", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        uci.run(protocol, data, data / "out")
    assert not (data / "out" / "results.csv").exists()
    pd.testing.assert_frame_equal(uci.run(protocol, data, data / "out"), unbroken, check_exact=True)
    assert begun == [0, 1, 1]


def test_other_settings_or_data_cannot_join_a_run(data):
    uci.run(FOREST, data, data / "out")
    with pytest.raises(clcp.ClcpError, match="search_rows was 100 and is now 50"):
        uci.run(replace(FOREST, search_rows=50), data, data / "out")
    write_blobs(data, seed=1)
    with pytest.raises(clcp.ClcpError, match="another table blobs"):
        uci.run(FOREST, data, data / "out")


def test_a_missing_table_is_named_before_any_work(data):
    with pytest.raises(SystemExit, match=r"There is no .*car\.csv\.gz"):
        uci.main(f"--data {data} --datasets blobs car --out {data / 'out'}".split())
    assert not (data / "out").exists()


@pytest.mark.parametrize("name", classifiers.PAPER_GRIDS)
def test_the_papers_grids_name_real_settings(name):
    grid = uci.PROTOCOLS["full"].grids[name]
    classifiers.build(name, {key: values[0] for key, values in grid.items()}, seed=0)
    assert np.prod([len(values) for values in grid.values()]) == 6


@pytest.mark.parametrize(
    ("name", "table_one"),
    [("credit-a", (690, 15, 2)), ("st-image", (2310, 18, 7)), ("car", (1728, 6, 4))],
)
def test_real_tables_have_the_papers_sizes_and_scale_to_one(real_data, name, table_one):
    ds = uci_data.read(real_data / "uci", name)
    assert (*ds.forecast.shape, len(np.unique(ds.truth))) == table_one
    scaled = uci_data.scaled_like(ds, ds).forecast.values
    np.testing.assert_array_equal(scaled.min(axis=0), 0)
    np.testing.assert_array_equal(scaled.max(axis=0), 1)
