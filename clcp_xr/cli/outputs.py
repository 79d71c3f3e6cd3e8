"""Outputs: taking sole charge of one before any work is spent on it."""

from __future__ import annotations

import glob
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath, PurePosixPath

from clcp_xr.cli.exit_codes import OutputExists
from clcp_xr.errors import ClcpError
from clcp_xr.io import suffixes
from clcp_xr.io.atomic import Place, is_taken, place_of, sole_writer
from clcp_xr.io.remote.objects import Remote
from clcp_xr.io.remote.urls import Named, is_url, location
from clcp_xr.io.sources import downloads
from clcp_xr.io.writers.formats import require_libraries


@contextmanager
def claimed(
    out: str | Sequence[str],
    inputs: Iterable[Named | None],
    *,
    overwrite: bool,
    offered: Sequence[str] = ("NetCDF",),
) -> Iterator[dict[Named, str]]:
    """Be the only run that writes each output, or refuse if writing one would lose something.

    Yields the format of each: the one that its suffix names, or else the first on offer.
    """
    named, inputs = [out] if isinstance(out, str) else out, list(inputs)
    targets = {str(place_of(each)): each for each in named}
    formats: dict[Named, str] = {}
    for target, each in targets.items():
        require_apart(each, [*inputs, *(targets[other] for other in targets if other != target)])
        formats[each] = suffixes.chosen(each, offered)
        require_libraries(formats[each])
    with ExitStack() as locks:
        for target in sorted(targets):  # in one order, so that two runs never wait for each other
            place = locks.enter_context(sole_writer(targets[target]))
            if not overwrite and is_taken(place):
                raise OutputExists(
                    f"{targets[target]} exists already, and is left as it is. Choose another "
                    "name, or add --overwrite."
                )
        yield formats


def require_folder_name(out: str, written: str) -> None:
    """A new folder must not be named as a file. What is there already is judged by its content."""
    if not is_taken(place_of(out)):
        suffixes.chosen(out, [written])


def require_apart(out: str, inputs: Iterable[Named | None]) -> None:
    """The output must be a place of its own: even --overwrite does not reach an input."""
    place = place_of(out)
    target = place if isinstance(place, Path) else PurePosixPath(place.path)
    for named in filter(None, inputs):
        for source in _on_same_storage(location(named), place):
            if source.is_relative_to(target) or target.is_relative_to(source):
                raise ClcpError(
                    f"The output {out} is, holds or lies within the input {named}. Write it "
                    "somewhere else."
                )


def _on_same_storage(text: str, place: Place) -> Sequence[PurePath]:
    """What an input stands for, as far as it could be at `place`."""
    if isinstance(place, Path):
        pattern = str(Path(text).expanduser())
        found = [] if is_url(text) else [pattern, *glob.glob(pattern, recursive=True)]  # noqa: PTH207
        return [Path(match).resolve() for match in found]
    url = text.rpartition("::")[2]  # behind any cache or archive
    if not is_url(url) or type((source := Remote.at(url)).system) is not type(place.system):
        return []
    return [PurePosixPath(match.path) for match in downloads.matches(source)]
