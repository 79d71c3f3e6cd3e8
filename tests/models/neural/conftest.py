import pytest
import torch

from tests.models.neural.cases import BAND, HOT, QUICK, synthetic


@pytest.fixture(scope="package", autouse=True)
def one_torch_thread():
    """On tiny grids, threads only wait for each other."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(
    scope="package", params=["default-mask", "default-band", "paper-mask", "paper-band"]
)
def fitted(request):
    """A barely trained network, and its task."""
    recipe, name = request.param.split("-")
    task = HOT if name == "mask" else BAND
    return synthetic().clcp.fit(task, "unet", recipe=recipe, **QUICK), task


@pytest.fixture(scope="package")
def band_model():
    return synthetic().clcp.fit(BAND, "unet", **QUICK)
