"""A checksum of a user's code, to notice when other code is passed in its place."""

from __future__ import annotations

import dis
import hashlib
import inspect
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from types import CodeType
from typing import Any


def fingerprint(function: Any) -> str:
    return hashlib.sha256(repr(list(_traits(function))).encode()).hexdigest()


def _traits(function: Any) -> Iterator[Any]:
    """What tells functions apart, wherever they are defined: operators, attributes, constants.

    Outside variables count if they are numbers or text. Arrays, objects and the bodies of other
    functions are not followed.
    """
    if isinstance(function, partial):
        yield _plain([*function.args, *function.keywords.values()])
        yield from _traits(function.func)
    elif inspect.isfunction(function) or inspect.ismethod(function):
        yield _plain([given.default for given in inspect.signature(function).parameters.values()])
        outside = inspect.getclosurevars(function)
        yield from _code_traits(function.__code__, {**outside.globals, **outside.nonlocals})
    else:
        yield getattr(function, "__name__", type(function).__name__)


def _code_traits(code: CodeType, outside: Mapping[str, Any]) -> Iterator[Any]:
    steps = list(dis.get_instructions(code))
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for step in steps:
        if isinstance(step.argval, CodeType):
            yield from _code_traits(step.argval, outside)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and step.argval not in assigned:
            if isinstance(value := outside.get(step.argval), int | float | str):
                yield [value]
        elif step.opname in ("BINARY_OP", "COMPARE_OP", "LOAD_ATTR", "LOAD_METHOD"):
            yield step.argval
        elif step.opname.startswith("UNARY_"):
            yield step.opname
        elif step.opcode in dis.hasconst or step.opname == "LOAD_SMALL_INT":
            yield _plain([step.argval])


def _plain(values: Sequence[Any]) -> list[Any]:
    """The values whose `repr` is the same in every process."""
    return [
        _plain(value) if isinstance(value, tuple | list) else value
        for value in values
        if isinstance(value, int | float | str | tuple | list)
    ]
