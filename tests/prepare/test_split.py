import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests import synthetic


def numbered(count):
    return synthetic.series(np.arange(float(count)))


def numbers(parts):
    return [part.truth.values.astype(int).tolist() for part in parts]


def test_the_default_is_the_papers_shares_in_time_order():
    shuffled = numbered(100).isel(time=np.random.default_rng(0).permutation(100))
    assert numbers(shuffled.clcp.split()) == [[*range(64)], [*range(64, 80)], [*range(80, 100)]]


@pytest.mark.parametrize("method", ["random", "blocks"])
def test_random_parts_are_seeded_and_share_out_every_sample(method):
    def split(seed):
        return numbers(numbered(250).clcp.split(method=method, block=10, seed=seed))

    assert split(1) == split(1) != split(2)
    assert [len(part) for part in split(1)] == [160, 40, 50]
    assert sorted(day for part in split(1) for day in part) == [*range(250)]
    whole_blocks = all(len({day // 10 for day in part}) * 10 == len(part) for part in split(1))
    assert whole_blocks == (method == "blocks")


def test_a_gap_keeps_parts_apart():
    first, second = numbers(numbered(200).clcp.split((0.5, 0.5), method="blocks", block=20, gap=3))
    assert np.abs(np.subtract.outer(first, second)).min() == 4


def test_unlabelled_samples_get_labels():
    parts = xr.Dataset({"truth": ("sample", np.zeros(10))}).clcp.split((0.7, 0.3))
    assert parts[1]["sample"].values.tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    "options",
    [
        {"fractions": (64, 16, 20)},
        {"fractions": 0.5},
        {"method": "shuffle"},
        {"gap": 9},
        {"block": 0},
    ],
)
def test_impossible_splits_are_refused(options):
    with pytest.raises(clcp.ClcpError):
        numbered(20).clcp.split(**options)
