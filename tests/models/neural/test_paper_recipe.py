import numpy as np
import pytest
import torch
from torch import nn

import clcp_xr as clcp
from clcp_xr.models.neural.unet import UNet, for_inference
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, HOT, QUICK, later, synthetic


def as_in_the_paper(ds, task, new):
    """Section IV written out. Only the order of the random draws is taken from the package."""
    x, y = ds.forecast.values, ds.truth.values
    if task is HOT:
        days = (y > 292).any(axis=(1, 2))
        x, y = x[days], (y[days] > 292).astype("f4")
    low, high, y_low, y_high = x.min(), x.max(), y.min(), y.max()
    x, y = torch.tensor((x - low) / (high - low)), torch.tensor((y - y_low) / (y_high - y_low))
    random = np.random.default_rng(0)
    validation, training = map(np.sort, np.split(random.permutation(len(x)), [round(len(x) / 10)]))
    torch.manual_seed(0)
    network = UNet(5, 1 if task is HOT else 3, width=4, depth=1)
    adam = torch.optim.Adam(network.parameters(), lr=1e-4)
    levels = torch.tensor([0.05, 0.5, 0.95]).view(1, 3, 1, 1)

    def loss(days):
        if task is HOT:
            return nn.BCELoss()(network(x[days]).sigmoid()[:, 0], y[days])
        error = y[days, None] - network(x[days])
        return (error * (levels - (error < 0).float())).mean()

    epochs = []
    for _ in range(50):
        network.train()
        shuffled = training[random.permutation(len(training))]
        for days in np.array_split(shuffled, -(-len(training) // 32)):
            adam.zero_grad()
            loss(days).backward()
            adam.step()
        network.eval()
        with torch.no_grad():
            output = network(torch.tensor((new.forecast.values - low) / (high - low)))
            output = output.sigmoid() if task is HOT else output * (y_high - y_low) + y_low
            epochs.append((loss(validation).item(), output.numpy()))
    return [value for value, _ in epochs], min(epochs, key=lambda epoch: epoch[0])[1]


@pytest.mark.parametrize("task", [HOT, BAND])
def test_training_is_the_papers(task):
    ds, new = synthetic(), later(4)
    losses, expected = as_in_the_paper(ds, task, new)
    model = ds.clcp.fit(task, "unet", recipe="paper", width=4, depth=1)
    np.testing.assert_allclose(model.history.validation_loss, losses, rtol=2e-3)
    found = predicted(model, new, task).to_dataarray().transpose("time", ...)
    np.testing.assert_allclose(found, expected, atol=0.005 if task is HOT else 0.1)


@pytest.mark.parametrize(("name", "joined"), [("unet", 64), ("ndnn", 32)])
def test_the_papers_networks_have_32_maps(name, joined):
    model = synthetic(10).clcp.fit(BAND, name, recipe="paper", epochs=1)
    kernels = [w.shape for w in model.to_state().parts["network"].arrays.values() if w.ndim == 4]
    hidden = [(32, 5, 3, 3)] + [(32, 32, 3, 3)] * 9 + [(32, joined, 3, 3)] * 2
    assert sorted(kernels) == sorted([*hidden, (3, 32, 1, 1)])


def test_folding_batch_norm_changes_nothing():
    torch.manual_seed(0)
    network, maps = UNet(2, 3, width=4), 3 * torch.randn(4, 2, 9, 5) + 1
    network(maps)  # moves the running statistics away from 0 and 1
    expected = network.eval()(maps)
    folded = for_inference(network)
    assert not any(isinstance(layer, nn.BatchNorm2d) for layer in folded.modules())
    torch.testing.assert_close(folded(maps), expected)


def test_members_are_matched_by_label_and_another_number_is_refused():
    model = synthetic().clcp.fit(BAND, "unet", recipe="paper", **QUICK)
    shuffled = predicted(model, later().isel(number=[2, 0, 4, 1, 3]), BAND)
    np.testing.assert_allclose(shuffled.upper, predicted(model, later(), BAND).upper, atol=1e-4)
    with pytest.raises(clcp.ClcpError, match=r"5 members.*has 4.*default recipe"):
        predicted(model, later(members=4), BAND)


def test_a_mask_needs_event_days():
    with pytest.raises(clcp.ClcpError, match=r"Only 0 of 60.*threshold"):
        synthetic().clcp.fit(clcp.Mask(above="400 K"), "unet", recipe="paper")
