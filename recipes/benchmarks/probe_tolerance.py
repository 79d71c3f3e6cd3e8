"""How far other arithmetic moves a network's probe, as a multiple of the probe's tolerance.

Other ways to compute in float32 must stay well under 1, and TF32 and bfloat16 well over it. Those
two are simulated, by rounding what goes into each convolution and matrix product.

    python -m recipes.benchmarks.probe_tolerance
"""

from __future__ import annotations

import argparse
import os
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd
import torch
from torch import nn
from torch.nn import functional

import clcp_xr as clcp
from clcp_xr.models.neural import threads
from clcp_xr.models.neural.inference import Runner
from recipes.benchmarks.measuring import in_new_process

MEMBERS = 11
TF32_BITS, BFLOAT16_BITS = 10, 7
OLD_PROCESSOR = {"ATEN_CPU_CAPABILITY": "default", "ONEDNN_MAX_CPU_ISA": "SSE41"}


def rounding_to(bits: int) -> Any:
    """A context in which products keep so many bits of their factors, and add in float32."""

    def rounded(tensor: torch.Tensor) -> torch.Tensor:
        step = 1 << (23 - bits)
        return ((tensor.view(torch.int32) + step // 2) & -step).view(torch.float32)

    def wrapped(product: Callable[..., torch.Tensor]) -> Callable[..., torch.Tensor]:
        return lambda maps, weight, *rest: product(rounded(maps), rounded(weight), *rest)

    products = {name: wrapped(getattr(functional, name)) for name in ("conv2d", "linear")}
    return mock.patch.multiple(functional, **products)


class OnKelvins(nn.Module):
    """A user's module, which gets raw kelvins and corrects their mean."""

    def __init__(self, *, logit: bool) -> None:
        super().__init__()
        torch.manual_seed(0)
        self.logit, self.cells = logit, nn.Linear(32, 1 if logit else 3)
        self.maps = nn.Sequential(
            nn.Conv2d(MEMBERS, 32, 3, padding=1, padding_mode="replicate"),
            nn.BatchNorm2d(32, momentum=1.0),
            nn.ReLU(),
            nn.Conv2d(32, 32, 3, padding=1),
            nn.GELU(),
        )
        self.maps(290 + 10 * torch.randn(16, 1, 1, 1) + torch.randn(16, MEMBERS, 8, 8))

    def forward(self, members: torch.Tensor) -> torch.Tensor:
        outputs = self.cells(self.maps(members).movedim(1, -1)).movedim(-1, 1)
        return outputs if self.logit else outputs + members.mean(1, keepdim=True)


def mean_and_margin() -> nn.Module:
    module = nn.Conv2d(MEMBERS, 3, 1)
    module.weight.data[:], module.bias.data[:] = 1 / MEMBERS, torch.tensor([-1.0, 0.0, 1.0])
    return module


MODULES = {
    "a module, mean ± 1 K": mean_and_margin,
    "a module, band": partial(OnKelvins, logit=False),
    "a module, logit": partial(OnKelvins, logit=True),
}


def prepare(folder: Path, days: int, epochs: int, side: int = 27) -> None:
    ds = clcp.datasets.simulate(days=days, members=MEMBERS, shape=(side, side), start="2007-06-01")
    ds = ds.compute()
    band, mask = clcp.Band(), clcp.Mask(above=float(ds.truth.median()))
    networks = {
        "U-Net": (band, "unet", "default"),
        "nDNN": (band, "ndnn", "default"),
        "paper's U-Net, band": (band, "unet", "paper"),
        "paper's U-Net, mask": (mask, "unet", "paper"),
    }
    for name, (task, kind, recipe) in networks.items():
        ds.clcp.fit(task, kind, recipe=recipe, epochs=epochs, device="cpu").save(
            folder / f"{name}.nc"
        )
    for name, make in MODULES.items():
        logits = "logit" in name
        torch.save((module := make()).state_dict(), folder / f"{name}.pt")
        model = clcp.Torch(module, logits=logits, device="cpu")
        cal = ds.clcp.calibrate(mask if logits else band, model, alpha=0.2, delta=0.2)
        cal.model.save(folder / f"{name}.nc")


def runners_in(folder: Path) -> dict[str, Runner]:
    runners = {}
    for path in sorted(folder.glob("*.nc")):
        if (module := MODULES.get(path.stem, lambda: None)()) is not None:
            module.load_state_dict(torch.load(path.with_suffix(".pt"), weights_only=True))
        runners[path.stem] = clcp.load(path, model=module)._runner
    return runners


def distances(
    runners: dict[str, Runner], count: int = 1, batch_size: int | None = None
) -> dict[str, float]:
    found = {}
    for name, runner in runners.items():
        unchecked = replace(runner, probe=None, device="cpu", batch_size=batch_size)
        with threads.limited(count):
            found[name] = runner.probe.distance(unchecked) / runner.probe.tolerance
    return found


def measure(runners: dict[str, Runner]) -> pd.DataFrame:
    ways = {
        "4 threads": (nullcontext(), {"count": 4}),
        "batches of 1": (nullcontext(), {"batch_size": 1}),
        "no oneDNN": (torch.backends.mkldnn.flags(enabled=False), {}),
        "TF32": (rounding_to(TF32_BITS), {}),
        "bfloat16": (rounding_to(BFLOAT16_BITS), {}),
    }
    table = {}
    for name, (context, options) in ways.items():
        with context:
            table[name] = distances(runners, **options)
    return pd.DataFrame(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=300)
    parser.add_argument("--epochs", type=int, default=8)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        prepare(folder := Path(scratch), given.days, given.epochs)
        runners = runners_in(folder)
    table = measure(runners)
    with mock.patch.dict(os.environ, OLD_PROCESSOR):
        table.insert(3, "no AVX", in_new_process(distances, runners)[0])
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
