"""Choosing GRIB messages by their ecCodes keys, and finding the keys that tell two apart."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib.handles import key_of, opened
from clcp_xr.io.readers.grib.headers import Kind
from clcp_xr.io.readers.grib.messages import Field

# All fields of one kind have the same value of these.
_OF_KIND = {"shortName", "cfVarName", "percentileValue", *Kind._fields}
# Computed keys that say more plainly what the coded ones do.
_PLAIN = ("dataDate", "dataTime", "stepRange", "shortName", "dataType", "bottomLevel")
_PACKING = ("section5Length", "section4Length")  # where it starts, in GRIB 2 and 1


class Filter:
    """The user's `grib_keys`. A key may have one value or a list, as numbers or as text."""

    def __init__(self, keys: Mapping[str, Any] | None) -> None:
        if not isinstance(keys or {}, Mapping):
            raise ClcpError(f"Cannot use grib_keys={keys!r}. Give a dict, as in {{'level': 850}}.")
        self._wanted = {
            str(key): list(value) if isinstance(value, set | range) else np.ravel(value).tolist()
            for key, value in (keys or {}).items()
        }
        self._by_kind: dict[Kind, bool] = {}
        self._found: dict[str, set[str]] = {}

    def passes(self, found: Field, kind: Kind) -> bool:
        if not self._wanted:
            return True
        if kind not in self._by_kind:
            self._by_kind[kind] = self._has(found, self._wanted.keys() & _OF_KIND)
        return self._by_kind[kind] and self._has(found, self._wanted.keys() - _OF_KIND)

    def refusal(self, variable: str) -> ClcpError:
        """For when nothing passed."""
        if undefined := sorted(key for key, values in self._found.items() if not values):
            return ClcpError(
                f"grib_keys cannot select by {undefined}: no field of {variable!r} has such a key. "
                "Spell it as ecCodes does, in upper and lower case; `grib_dump` lists the keys."
            )
        found = "; ".join(f"{key} {', '.join(sorted(v)[:12])}" for key, v in self._found.items())
        wanted = {key: v[0] if len(v) == 1 else v for key, v in self._wanted.items()}
        return ClcpError(
            f"No field of {variable!r} has grib_keys={wanted}. Choose from what is there: {found}."
        )

    def _has(self, found: Field, keys: set[str]) -> bool:
        if not keys:
            return True
        with opened(found.alone()) as handle:
            return all([self._matches(handle, key) for key in sorted(keys)])  # noqa: C419

    def _matches(self, handle: Any, key: str) -> bool:
        seen, text = self._found.setdefault(key, set()), _value(handle, key, str)
        if text is None:
            return False
        seen.add(text)
        # A code has a name and a number: the centre `egrr` is also 74.
        number = _number(text if key == "stepRange" else _value(handle, key, float))
        return any(
            str(each) == text
            or _number(each) == _number(text)
            or math.isclose(_number(each), number, rel_tol=1e-9)
            for each in self._wanted[key]
        )


def differences(first: Field, second: Field) -> dict[str, tuple[Any, Any]]:
    """The keys in which two headers differ, the plainest first. Packing is left out."""
    one, other = _keys(first), _keys(second)
    return {key: (one[key], other[key]) for key in one if other.get(key, one[key]) != one[key]}


def _keys(found: Field) -> dict[str, Any]:
    import eccodes

    with opened(found.alone()) as handle:
        names, coded = list(_PLAIN), eccodes.codes_keys_iterator_new(handle)
        eccodes.codes_skip_computed(coded)
        while eccodes.codes_keys_iterator_next(coded):
            name = eccodes.codes_keys_iterator_get_name(coded)
            if name == _PACKING[not found.sections]:
                break
            names += [name] * (not name.endswith(("Length", "ScaleFactor")))
        eccodes.codes_keys_iterator_delete(coded)
        values = {name: _value(handle, name, None) for name in names}
    return {name: value for name, value in values.items() if isinstance(value, str | Real)}


def _value(handle: Any, key: str, to: type | None) -> Any:
    """None too for a key that is no single value."""
    import eccodes

    try:
        is_single = (
            eccodes.codes_is_defined(handle, key) and eccodes.codes_get_size(handle, key) == 1
        )
        return key_of(handle, key, to) if is_single else None
    except (eccodes.CodesInternalError, ValueError):
        return None


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
