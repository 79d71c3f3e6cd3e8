"""Class labels with costs, and scikit-learn classifiers."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

import clcp_xr as clcp
from tests import literal, synthetic
from tests.compliance import assert_strict_cf
from tests.synthetic import MASK, PROBABILITY, alphas, deltas

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")
CLASSES = ["snow", "rain", "fog"]
costs = st.fixed_dictionaries({name: st.sampled_from([0.05, 0.1, 0.3, 0.8]) for name in CLASSES})


def classified(seed, shape):
    rng = np.random.default_rng(seed)
    dims = ["sample", "cell"][: len(shape)]
    variables = {
        "p": ([*dims, "class"], rng.multinomial(10, [0.5, 0.3, 0.2], shape) / 10),
        "truth": (dims, rng.choice(CLASSES, shape)),
    }
    return xr.Dataset(variables, {"class": CLASSES})


def losses_of(ds, cost):
    ds = ds if "cell" in ds.dims else ds.expand_dims("cell", axis=1)

    def losses(lam):
        return [
            sum(
                literal.label_loss(dict(zip(CLASSES, p, strict=True)), y, cost, lam)
                for p, y in zip(*sample, strict=True)
            )
            / ds.sizes["cell"]
            for sample in zip(ds.p.values, ds.truth.values, strict=True)
        ]

    return losses


@pytest.mark.parametrize("shape", [(15,), (12, 4)], ids=["cases", "fields"])
@given(st.integers(0, 2**32), costs, synthetic.grids, alphas, st.none() | deltas)
def test_lambda_equals_the_papers(shape, seed, cost, grid, alpha, delta):
    ds, grid, bound = classified(seed, shape), [*grid, 1], max(cost.values())
    if delta is None:
        expected = literal.risk_control(losses_of(ds, cost), grid, alpha, bound)
    else:
        expected = literal.algorithm_1(losses_of(ds, cost), grid, alpha, delta, bound)
    rule = {"alpha": alpha, "delta": delta, "control": "loss" if delta else "mean", "grid": grid}
    if expected is None:
        with pytest.raises(clcp.ClcpError):
            ds.clcp.calibrate(clcp.Labels(cost), PROBABILITY, **rule)
        return
    cal = ds.clcp.calibrate(clcp.Labels(cost), PROBABILITY, **rule)
    assert cal.lam == expected
    report, losses = ds.clcp.verify(cal), losses_of(ds, cost)(expected)
    np.testing.assert_allclose(report.loss, np.array(losses, float))
    assert report.exceeded.values.tolist() == [loss > literal.typed(alpha) for loss in losses]


@pytest.fixture(scope="module")
def parts():
    features, target = make_classification(900, 6, n_informative=4, n_classes=3, random_state=0)
    variables = {
        "forecast": (("sample", "feature"), features),
        "truth": ("sample", np.array(CLASSES)[target]),
    }
    return xr.Dataset(variables).clcp.split()


@pytest.mark.parametrize("delta", [0.07, 0.125])
def test_with_unit_costs_the_sets_are_those_of_crepes(parts, delta):
    from crepes import WrapClassifier

    train, calib, test = parts
    model = train.clcp.fit(clcp.Labels(), LogisticRegression())
    cal = calib.clcp.calibrate(clcp.Labels(), model, alpha=0, delta=delta)
    theirs = WrapClassifier(LogisticRegression())
    theirs.fit(train.forecast.values, train.truth.values)
    theirs.calibrate(calib.forecast.values, calib.truth.values)
    expected = theirs.predict_set(
        test.forecast.values, confidence=1 - delta, smoothing=False, labels=False
    )
    included = test.chunk(sample=50, feature=2).clcp.predict(cal).included
    np.testing.assert_array_equal(included.sel({"class": theirs.learner.classes_}), expected)
    np.testing.assert_array_equal(test.clcp.verify(cal)["size"], expected.sum(axis=1))


@pytest.mark.parametrize("alpha", [0.1, 0.2])
def test_risk_control_agrees_with_mapie_up_to_its_grid(alpha):
    from mapie.risk_control import SemanticSegmentationController

    rng = np.random.default_rng(0)
    p = rng.random((60, 64))
    truth = (rng.random(p.shape) < p).astype(int)
    theirs = SemanticSegmentationController(lambda x: x, target_level=1 - alpha, method="crc")
    theirs.calibrate(p.reshape(60, 1, 8, 8), truth.reshape(60, 1, 8, 8))
    ds = synthetic.table(p=p, truth=truth)
    cal = ds.clcp.calibrate(MASK, PROBABILITY, alpha=alpha, control="mean")
    assert 0 <= cal.probability_threshold.item() - theirs.best_predict_param[0] <= 0.01
    assert cal.delta is None and "Averaged over the days with the event" in cal.promise


def test_a_class_that_training_never_saw(parts):
    train, calib, test = parts
    train = train.isel(sample=train.truth != "fog")
    unlisted = train.clcp.fit(clcp.Labels(), LogisticRegression())
    with pytest.raises(clcp.ClcpError, match="classes that the model lacks"):
        calib.clcp.calibrate(clcp.Labels(), unlisted, alpha=0, delta=0.1)
    cal = calib.clcp.calibrate(clcp.Labels(), unlisted, alpha=0, delta=0.6)
    assert (test.clcp.verify(cal).loss[test.truth == "fog"] == 1).all()

    task = clcp.Labels(dict.fromkeys(CLASSES, 1))
    cal = calib.clcp.calibrate(task, train.clcp.fit(task, LogisticRegression()), alpha=0, delta=0.1)
    assert cal.lam == 1 and test.clcp.predict(cal).included.sel({"class": "fog"}).all()


def test_classes_are_matched_by_label_and_missing_cases_are_unknown(tmp_path):
    ds = classified(0, (40,))
    ds["truth"] = ds.truth.astype(object)
    ds["truth"][0], ds["p"][1, 0] = None, np.nan
    cal = ds.clcp.calibrate(clcp.Labels(), PROBABILITY, alpha=0, delta=0.3)
    assert (cal.n, cal.n_dropped) == (38, 2)
    cal.save(tmp_path / "labels.nc")
    turned = ds.isel({"class": [2, 0, 1]})
    sets = turned.clcp.predict(clcp.load(tmp_path / "labels.nc"))
    expected = (turned.p >= cal.probability_threshold.item()).where(turned.p.notnull().all("class"))
    np.testing.assert_array_equal(sets.included, expected)
    sets.clcp.to_netcdf(tmp_path / "sets.nc")
    assert_strict_cf(tmp_path / "sets.nc")


def test_a_classifier_is_passed_in_again_and_checked(parts, tmp_path):
    train, calib, test = parts
    model = train.clcp.fit(clcp.Labels(), LogisticRegression())
    own = LogisticRegression().fit(train.forecast.values, train.truth.values)
    other = LogisticRegression().fit(test.forecast.values, test.truth.values)
    for given_model in (model, own):
        cal = calib.clcp.calibrate(clcp.Labels(), given_model, alpha=0, delta=0.1)
        cal.save(tmp_path / "labels.nc")
        loaded = clcp.load(tmp_path / "labels.nc", model=given_model)
        xr.testing.assert_identical(test.clcp.predict(loaded), test.clcp.predict(cal))
        with pytest.raises(clcp.ClcpError, match="model=classifier"):
            clcp.load(tmp_path / "labels.nc")
        with pytest.raises(clcp.ClcpError, match="answers differently"):
            clcp.load(tmp_path / "labels.nc", model=other)


def test_mistakes_with_labels(parts):
    train, calib, _ = parts
    task, rule = clcp.Labels(), {"alpha": 0, "delta": 0.1}
    model = train.clcp.fit(task, LogisticRegression())
    for action, pattern in [
        (lambda: train.clcp.calibrate(task, model, **rule), "used to train the model"),
        (lambda: calib.clcp.calibrate(task, LogisticRegression(), **rule), "Fit it first"),
        (lambda: train.clcp.fit(task, LinearSVC()), "predict_proba"),
        (lambda: calib.clcp.calibrate(clcp.Labels({"fog": 1}), model, **rule), "has no cost"),
        (lambda: calib.clcp.calibrate(clcp.Band(), model, **rule), "Use clcp.Labels"),
        (lambda: calib.clcp.calibrate(task, **rule), "raw ensemble has no probabilities"),
        (lambda: clcp.Labels({"fog": -1}), "none negative"),
        (lambda: clcp.Labels([1, 2]), "must map each class"),
    ]:
        with pytest.raises(clcp.ClcpError, match=pattern):
            action()
