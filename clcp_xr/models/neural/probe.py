"""A few inputs of a network with its outputs, to notice a machine that computes otherwise."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import torch

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.neural.recipe import Network

_CELLS, _OUTPUTS = 61, 1024
_SMALL_FIELD = 2**14
# Between the rounding of float32, which is 2⁻²⁴, and that of TF32, which is 2⁻¹¹.
_NUDGE = 2.0**-16
_STRAY_SHARE = 0.01
"""A network that compares with a threshold can jump at the least rounding, in a rare cell."""


@dataclass(frozen=True, eq=False)
class Probe:
    inputs: np.ndarray
    """(channel, cell): some real cells, which are repeated to fill the fields."""
    field: tuple[int, ...]
    outputs: np.ndarray
    """At evenly spaced positions."""
    tolerance: float
    made_with: str

    @classmethod
    def of(cls, network: Network, maps: np.ndarray, field: tuple[int, ...]) -> Probe:
        """`maps` are one real input, as (channel, …). The probe's fields have the shape `field`.

        The tolerance is how far this network's outputs move when its inputs are nudged, since one
        that takes raw kelvins feels rounding far more than one that takes anomalies.
        """
        inputs = _spaced(maps.reshape(len(maps), -1), _CELLS).astype(np.float32)
        nudges = _NUDGE * np.random.default_rng(0).choice([-1, 1], inputs.shape)
        outputs, nudged = (_answer(network, x, field) for x in (inputs, inputs * (1 + nudges)))
        size = np.abs(outputs[np.isfinite(outputs)]).max(initial=0)
        tolerance = max(_distance(nudged, outputs), _NUDGE * float(size))
        return cls(inputs, field, outputs, tolerance, f"torch {torch.__version__}")

    def distance(self, network: Network) -> float:
        found = _answer(network, self.inputs, self.field)
        return _distance(found, self.outputs) if found.shape == self.outputs.shape else np.inf

    def check(self, network: Network, device: torch.device) -> None:
        if (distance := self.distance(network)) > self.tolerance:
            elsewhere = "Set DASK_CLCP__DEVICE=cpu. " if device.type != "cpu" else ""
            raise ClcpError(
                f"On {device} with torch {torch.__version__}, this network computes otherwise than "
                f"when its probe was made, with {self.made_with}: the outputs are {distance:.2g} "
                f"away, where rounding explains {self.tolerance:.2g}. The promise would not hold. "
                "The cause is lower precision (TF32 or bfloat16), a faulty library, or a change to "
                f"the code of your own module. {elsewhere}Unset ONEDNN_DEFAULT_FPMATH_MODE, "
                "DNNL_DEFAULT_FPMATH_MODE and NVIDIA_TF32_OVERRIDE, and use the same torch and "
                "code as then; or fit and calibrate again on this machine."
            )

    def to_state(self) -> State:
        return State(
            {"field": list(self.field), "tolerance": self.tolerance, "made_with": self.made_with},
            {"inputs": self.inputs, "outputs": self.outputs},
        )


def probe_parts(probe: Probe | None) -> dict[str, State]:
    return {} if probe is None else {"probe": probe.to_state()}


def saved_probe(model: State) -> Probe | None:
    """Files of format version 1 have none."""
    if (state := model.parts.get("probe")) is None:
        return None
    saved: dict[str, Any] = {
        **state.settings,
        **state.arrays,
        "field": tuple(state.settings["field"]),
    }
    return Probe(**saved)


def _answer(network: Network, inputs: np.ndarray, field: tuple[int, ...]) -> np.ndarray:
    # Torch has other kernels for one small field than for a batch.
    rows = 2 if prod(field) <= _SMALL_FIELD else 1
    maps = np.empty((rows, len(inputs), *field), np.float32)
    for channel, cells in enumerate(inputs):
        maps[:, channel] = np.resize(cells, (rows, *field))
    return _spaced(network(maps).ravel(), _OUTPUTS)


def _spaced(values: np.ndarray, most: int) -> np.ndarray:
    size = values.shape[-1]
    count = min(size, most)
    return values[..., np.arange(count) * size // count]


@np.errstate(invalid="ignore")
def _distance(found: np.ndarray, expected: np.ndarray) -> float:
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    gaps = np.where(same, 0, np.abs(found.astype(float) - expected))
    return float(np.quantile(np.nan_to_num(gaps, nan=np.inf), 1 - _STRAY_SHARE, method="higher"))
