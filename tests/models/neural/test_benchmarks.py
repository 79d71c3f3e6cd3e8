import pytest

from recipes import compare_models
from recipes.benchmarks import network_examples, predict_network


def test_predict_agrees_with_the_recipes_written_out_in_plain_torch(tmp_path, monkeypatch):
    monkeypatch.setattr(predict_network, "DAYS_IN_CHUNK", 16)
    predict_network.prepare(tmp_path, 20)
    for recipe, loops in predict_network.LOOPS.items():
        # It raises if their probabilities differ.
        assert set(predict_network.compare(tmp_path, recipe, 20, 1)) == {*loops, "predict"}


def test_an_epoch_of_examples_is_read_from_the_store(tmp_path):
    network_examples.write_store(tmp_path / "pairs.zarr", 20, side=4)
    assert network_examples.read_examples(tmp_path / "pairs.zarr", 15) == 15


@pytest.mark.usefixtures("real_data")
def test_emos_beats_the_raw_ensemble_in_the_comparison():
    case = "uwme-in-order-band"
    widths = compare_models.compare([case], ["raw", "emos"], 0, None).mean_size[case]
    assert widths["emos"] < 13 < widths["raw"]
