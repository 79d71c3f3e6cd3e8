"""A torch module that the user has trained, as a model."""

from __future__ import annotations

import copy
import hashlib
import uuid
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
import xarray as xr
from scipy.special import expit
from torch import nn

from clcp_xr.distributions.base import INTERVAL
from clcp_xr.errors import ClcpError, whole_number
from clcp_xr.execution.arguments import checks_types
from clcp_xr.metadata.saved_state import State
from clcp_xr.models import field_blocks
from clcp_xr.models.base import Model
from clcp_xr.models.field_blocks import Kernel
from clcp_xr.models.neural import devices, torch_settings
from clcp_xr.models.neural.inference import Runner
from clcp_xr.models.neural.probe import Probe, probe_parts, saved_probe
from clcp_xr.models.neural.weights import is_double, own_copy, supplied_module, weights_of
from clcp_xr.models.user_code import UsersModel
from clcp_xr.prepare.cases import Cases


class Torch(UsersModel):
    """Use a trained ``torch.nn.Module`` as the model.

    It gets float32 ``(batch, channel, *field)``: the members in the truth's units, then one
    channel for each predictor. It returns ``(batch, 1, *field)`` probabilities for a `Mask`, or
    ``(batch, 3, *field)`` lower, median and upper quantiles in the truth's units for a `Band`.
    Missing inputs are filled with means, and cells without a forecast come out as unknown.

    The module is copied and run in evaluation mode. It must not have been trained on the
    calibration days, which cannot be checked here. A saved file holds a checksum of its weights
    and no code: pass it again, as in ``clcp.load(path, model=module)``. A calibration also holds a
    probe of its inputs and outputs, and refuses to predict where it computes otherwise.

    Parameters
    ----------
    module : torch.nn.Module
    predictors : sequence of str
        Further variables of the Dataset to use as inputs. Any members are averaged.
    logits : bool
        Whether the module returns logits in place of probabilities.
    outputs : sequence of str, optional
        The names of its output channels, for a task of your own.
    device : str
        ``"auto"`` takes CUDA, then MPS, then the CPU.
    batch_size : int, optional
        Fields in a batch. By default it follows from their size. It halves if memory runs out.
    """

    kind = "torch"

    @checks_types
    def __init__(
        self,
        module: nn.Module,
        *,
        predictors: Sequence[str] = (),
        logits: bool = False,
        outputs: Sequence[str] | None = None,
        device: str | torch.device = "auto",
        batch_size: int | None = None,
    ) -> None:
        if not isinstance(module, nn.Module):
            raise ClcpError(
                f"Torch got a {type(module).__name__}. Give an instance of torch.nn.Module, or "
                "use clcp.Function."
            )
        module = own_copy(module)
        self._digest, self._logits = _digest(module), bool(logits)
        super().__init__(type(module).__name__, predictors, outputs)
        batch_size = None if batch_size is None else whole_number("batch_size", batch_size)
        self._runner = Runner(partial(own_copy, module), devices.parse(device), batch_size)

    def _kernel(self, cases: Cases, names: Sequence[str]) -> tuple[Kernel, dict[str, Any]]:
        chances = ["probability"] if "probability" in names else names
        if self._logits and set(chances) & set(INTERVAL):
            raise ClcpError(f"logits=True is for probabilities, not for {names}. Leave it out.")
        arrays = field_blocks.arranged(cases, field_blocks.model_inputs(cases, self._predictors))
        runner = self._runner.configured(field_blocks.block_count(arrays))
        return partial(_predict_block, runner, names, chances if self._logits else []), arrays

    def for_calibration(self, cases: Cases) -> tuple[Model, list[xr.DataArray]]:
        """Only the data can say what the module's inputs are like."""
        model = self.with_probe(None)
        arrays = field_blocks.arranged(cases, field_blocks.model_inputs(cases, self._predictors))
        make = partial(_probe_of_block, model._runner.configured(None))
        return model, [field_blocks.of_first_block(make, arrays)]

    def with_probe(self, probe: Probe | None) -> Self:
        model = copy.copy(self)
        model._runner = replace(self._runner, probe=probe, token=uuid.uuid4().hex)
        return model

    def to_state(self) -> State:
        return State(
            {
                "name": self._name,
                "sha256": self._digest,
                "predictors": list(self._predictors),
                "logits": self._logits,
                "outputs": self._outputs and list(self._outputs),
            },
            parts=probe_parts(self._runner.probe),
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        options = dict(state.settings)
        name, digest = options.pop("name"), options.pop("sha256")
        if isinstance(supplied, Torch):
            runner = supplied._runner
            options |= {"device": runner.device, "batch_size": runner.batch_size}
            supplied = runner.build()
        model = cls(supplied_module(supplied, name), **options)
        if model._digest != digest and is_double(supplied):  # made under another default dtype
            with torch_settings.standard():
                model = cls(own_copy(supplied).float(), **options)
        if model._digest != digest:
            raise ClcpError(
                f"This module's weights or layers are not those of the {name} that was saved, so "
                "the guarantee is not about it. Load the same weights into it, or calibrate again."
            )
        return model.with_probe(saved_probe(state))


def _digest(module: nn.Module) -> str:
    layers = [type(layer).__name__ for layer in module.modules()][1:]
    digest = hashlib.sha256(" ".join(layers).encode())
    for name, array in sorted(weights_of(module).items()):
        digest.update(f"{name} {array.shape}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _predict_block(
    runner: Runner, names: Sequence[str], logits: Sequence[str], block: field_blocks.Arrays
) -> np.ndarray:
    outputs = runner.in_batches(partial(_predict_rows, runner, names), block)
    for position in map(names.index, logits):
        outputs[:, :, position] = expit(outputs[:, :, position])
    return outputs


def _probe_of_block(runner: Runner, block: field_blocks.Arrays) -> Probe | None:
    """From the first sample whose forecast varies. None if the module cannot take a probe."""
    for rows in field_blocks.row_batches(block, 1):
        known = rows["forecast"][np.isfinite(rows["forecast"])]
        if known.size and known.min() < known.max():
            break
    maps = _inputs(rows)[0][0]
    try:
        return runner.probed(maps, maps.shape[1:])
    except Exception:  # whatever the user's code raises; the real inputs show whether it matters
        return None


def _inputs(rows: field_blocks.Arrays) -> tuple[np.ndarray, list[np.ndarray]]:
    """What the module gets, and the predictors in it before their gaps were filled."""
    forecast, *predictors = rows.values()
    count, _, *field = forecast.shape
    extra = [np.broadcast_to(field_blocks.member_mean(p), (count, 1, *field)) for p in predictors]
    # Always a copy, since the module may write to its input.
    return np.concatenate([_filled(p) for p in (forecast, *extra)], 1, dtype=np.float32), extra


def _predict_rows(runner: Runner, names: Sequence[str], rows: field_blocks.Arrays) -> np.ndarray:
    inputs, extra = _inputs(rows)
    count, _, *field = inputs.shape
    try:
        outputs = runner(inputs)
    except RuntimeError as error:
        raise ClcpError(
            f"The module failed on float32 inputs of shape {inputs.shape}, which are (batch, "
            f"members and predictors, *field): {error}. Make it take those."
        ) from error
    expected = (count, len(names), *field)
    if outputs.shape != expected and (len(names), *outputs.shape) != (1, count, *field):
        raise ClcpError(
            f"The module returned shape {outputs.shape}. Make it return {expected}, with "
            f"{list(names)} along axis 1."
        )
    outputs = outputs.reshape(expected).astype(np.float64)
    for predictor in extra:
        outputs[np.isnan(predictor).reshape(count, -1).all(axis=1)] = np.nan
    return outputs


def _filled(rows: np.ndarray) -> np.ndarray:
    """A convolution would spread one NaN over the field. Use the cell's mean, or the field's."""
    finite = np.isfinite(rows)
    if finite.all():
        return rows
    of_cell = field_blocks.member_mean(rows)
    of_field = field_blocks.member_mean(of_cell.reshape(len(rows), -1))
    of_field = np.nan_to_num(of_field).reshape(-1, *[1] * (rows.ndim - 1))
    return np.where(finite, rows, np.where(np.isnan(of_cell), of_field, of_cell).astype(np.float32))
