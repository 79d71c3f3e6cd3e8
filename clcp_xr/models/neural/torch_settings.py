"""Setting aside the caller's torch settings while a network runs, and putting them back.

Autocast, the grad mode and the default device belong to a thread. The default dtype and the
precision of float32 belong to the process, so they return when the last thread here has finished.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import torch
from torch import backends

from clcp_xr.execution import fork
from clcp_xr.models.neural import threads

CPU = torch.device("cpu")

_changing = threading.RLock()
_users: list[int] = []
"""The threads that rely on the changes."""
_undo = ExitStack()
_seeding = fork.ProcessLock()


@contextmanager
def standard(device: torch.device = CPU, *, gradients: bool = False) -> Iterator[None]:
    """Torch as it is on import, and at full precision."""
    with full_precision(device.type), torch.inference_mode(False), ExitStack() as stack:
        stack.enter_context(torch.set_grad_enabled(gradients))
        # A default device slows every operation, so one is set only to hide the caller's.
        if torch.overrides.has_torch_function((torch.empty(0, device=CPU),)):
            stack.enter_context(device)
        with _changing:
            if torch.get_default_dtype() != torch.float32:
                _change(torch.set_default_dtype, torch.get_default_dtype(), torch.float32)
        yield


@contextmanager
def full_precision(*devices: str) -> Iterator[None]:
    """No autocast, and no TF32 or bfloat16 in place of float32, on the CPU and these devices."""
    with ExitStack() as stack:
        with _changing:
            _users.append(threading.get_ident())
            stack.callback(_leave)
            _stop_rounding(cuda="cuda" in devices)
        for kind in {"cpu", *devices}:
            if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        stack.enter_context(threads.safe_after_fork())
        yield


@contextmanager
def seeded(seed: int, device: torch.device = CPU) -> Iterator[None]:
    """Seed the generators of the CPU and of `device` for a while, for one thread at a time.

    `torch.manual_seed` would reseed every GPU for good.
    """
    with _seeding(), ExitStack() as stack:
        stack.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
        if device.type != "cpu":
            library = getattr(torch, device.type)
            stack.callback(library.set_rng_state, library.get_rng_state(device), device)
            library.set_rng_state(torch.Generator(device).manual_seed(seed).get_state(), device)
        yield


def _change(setter: Callable[[Any], Any], before: Any, wanted: Any) -> None:
    _undo.callback(setter, before)
    setter(wanted)


def _leave() -> None:
    with _changing:
        _users.remove(threading.get_ident())
        if not _users:
            _undo.close()


def _stop_rounding(*, cuda: bool) -> None:
    """The old switches are set beside the new ones of torch 2.9: torch refuses a mixture."""
    if hasattr(backends, "fp32_precision") and not _set_new_switches(cuda=cuda):
        return
    if (matmul := torch.get_float32_matmul_precision()) != "highest":
        _change(torch.set_float32_matmul_precision, matmul, "highest")
    if cuda and _cudnn_allows_tf32():
        _change(partial(setattr, backends.cudnn, "allow_tf32"), True, False)


def _set_new_switches(*, cuda: bool) -> bool:
    """Returns whether any of them allowed rounding."""
    mkldnn: Any = backends.mkldnn
    cudnn: Any = backends.cudnn
    operations = [mkldnn.conv, mkldnn.rnn, mkldnn.matmul, backends.cuda.matmul]
    operations += [cudnn.conv, cudnn.rnn] if cuda else []
    if all(operation.fp32_precision in ("none", "ieee") for operation in operations):
        return False
    # From the top down, since a switch that is not set shows the value of the one above it.
    switches: list[Any] = [backends, cudnn, mkldnn, *operations]
    for switch in switches:
        setter: Callable[[str], Any] = partial(setattr, switch, "fp32_precision")
        if switch is mkldnn:  # assigning to it would set the topmost switch
            setter = partial(mkldnn.set_flags, None, None, None)
        _change(setter, switch.fp32_precision, "none")
    return True


def _cudnn_allows_tf32() -> bool:
    with suppress(RuntimeError):  # the old switch is on, and the new ones are off
        return backends.cudnn.allow_tf32
    return True


def _after_fork() -> None:
    """Of the threads that relied on the changes, at most this one is left."""
    _users[:] = [user for user in _users if user == threading.get_ident()]
    if not _users:
        _undo.close()
    _changing.release()


fork.at_fork(
    before=_changing.acquire, after_in_parent=_changing.release, after_in_child=_after_fork
)
