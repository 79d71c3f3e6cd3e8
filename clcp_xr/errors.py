"""The one error and the one warning that this package raises, and its plainest checks."""

import inspect
import re
import warnings
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from traceback import walk_stack
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_LOGIN = re.compile(r"(?<=://)[^\s/@:]*:[^\s/]*(?=@)|(?:(?<=http://)|(?<=https://))[^\s/]+(?=@)")
_QUERY = re.compile(r"""(://[^\s?]*\?)[^\s/='"]+=[^\s'"]*?(?=[).,:;]*(?:[\s'"]|$))""")


def without_secrets(text: str) -> str:
    """Hide the login and the query of every URL in it.

    >>> without_secrets("No https://me:pw@host/a.nc?sig=abc, nor s3://b/day=1/?.nc.")
    'No https://***@host/a.nc?***, nor s3://b/day=1/?.nc.'
    """
    return _QUERY.sub(r"\1***", _LOGIN.sub("***", text))


class ClcpError(ValueError):
    """A refusal. Its message names the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(a) if isinstance(a, str) else a for a in args))


class ClcpWarning(UserWarning):
    """A result that is valid, but probably not what was wanted."""


def warn(message: str) -> None:
    """Issue a `ClcpWarning` that points at the caller's own line."""
    level = 1
    for frame, _ in walk_stack(inspect.currentframe()):
        if not frame.f_code.co_filename.startswith(_PACKAGE):
            break
        level += 1
    warnings.warn(message, ClcpWarning, stacklevel=level)


def require_choice(keyword: str, given: object, choices: Sequence[str]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise ClcpError(f"{keyword}={given!r} is not known. Choose from {list(choices)}.")


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ClcpError(f"{name}={value!r} is not a whole number of at least {least}. Give one.")
    return int(value)
