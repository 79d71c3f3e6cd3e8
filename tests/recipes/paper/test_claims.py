"""Made-up results, to show that each verdict can go either way."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from recipes.paper import claims, figures


@pytest.fixture
def results():
    rows = product(["U-Net", "nDNN"], [0.1, 0.2], [0.1, 0.2], range(4))
    table = pd.DataFrame(rows, columns=["model", "alpha", "delta", "repeat"])
    return table.assign(
        exceedance=table.delta,
        mean_size=2.5 - table.delta + (table.model == "nDNN"),
        n_calibration=200,
        n_test=200,
        size_units="K",
        dataset="contrac",
        record="made-up",
        experiment="MaxTemp",
    )


@pytest.mark.parametrize(("exceedance", "held"), [(0.05, True), (0.144, True), (0.146, False)])
def test_near_delta_means_three_standard_errors(results, exceedance, held):
    # √(0.09 × 2/200 / 4) = 0.015
    results.loc[results.delta == 0.1, "exceedance"] = exceedance
    assert claims.near_or_below_delta(results, ["model"]).held is held


def test_sets_that_stay_or_grow_fail_the_claim_that_they_shrink(results):
    def held(sizes):
        return claims.moves_with(
            results.assign(mean_size=sizes), ["model"], "mean_size", "delta"
        ).held

    assert held(results.mean_size)
    assert not held(2)
    assert not held(
        results.mean_size.mask((results.model == "nDNN") & (results.alpha == 0.1), results.delta)
    )


def test_one_small_set_on_contrac_fails_that_claim(results):
    assert claims.contrac_is_wide(results).held
    assert not claims.contrac_is_wide(results.assign(mean_size=results.mean_size - 0.55)).held


def test_a_sharper_ndnn_is_reported_as_a_failure(results):
    assert claims.unet_is_sharper(results).held
    swapped = results.assign(model=results.model[::-1].to_numpy(), lam=1, mean_loss=0, caveat="")
    assert "MaxTemp, made-up | **failed** | 3.35 K against 2.35 K" in claims.weather(swapped)


def test_letter_values_halve_the_tail_each_time():
    expected = [[32, 96], [16, 112], [8, 120]]
    np.testing.assert_array_equal(figures.letter_values(np.arange(129)), expected)
