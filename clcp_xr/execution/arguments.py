"""Refusing, by name, an argument that is not of the plain type that its annotation gives."""

from __future__ import annotations

import functools
import inspect
import os
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from datetime import timedelta
from numbers import Integral, Real
from typing import ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# By the annotation's text, since the types that it names are imported only for type checkers.
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "str": ((str,), "text"),
    "bool": ((Integral, np.bool_), "True or False"),
    "float": ((Real,), "a number"),
    "os.PathLike[str]": ((os.PathLike,), "a path"),
    "Sequence[str]": (
        (Sequence, Set, Iterator, np.ndarray, pd.Index, pd.Series, type(xr.Dataset().data_vars)),
        "a list of names",
    ),
    "Duration": ((str, timedelta, np.timedelta64, Real), "a duration, such as '6h'"),
    "Literal": ((str, Integral, np.bool_), "one of its choices, as text"),
    "Daily": ((str, Integral, np.bool_), "True, 'start' or 'end'"),
    "Mapping[str, Any]": ((Mapping,), "a dict"),
}


def checks_types(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """An argument with any other annotation is left for the function to judge."""
    parameters = inspect.signature(function).parameters
    known = {
        name: [_TYPES[kind] for kind in kinds]
        for name, parameter in parameters.items()
        if (
            kinds := re.sub(r"(?<=Literal)\[.*?]| \| None", "", str(parameter.annotation)).split(
                " | "
            )
        )
        and set(kinds) <= set(_TYPES)
    }

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name, value in (*zip(parameters, args, strict=False), *kwargs.items()):
            if name not in known:
                continue
            if value is None and parameters[name].default is not inspect.Parameter.empty:
                continue
            if not any(isinstance(value, types) for types, _ in known[name]):
                plain = isinstance(value, str | Real | list | tuple | dict | None)
                shown = reprlib.repr(value) if plain else f"a {type(value).__name__}"
                raise ClcpError(f"{name}= cannot be {shown}. Give {known[name][-1][1]}.")
        return function(*args, **kwargs)

    return checked
