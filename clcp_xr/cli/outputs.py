"""Outputs: taking sole charge of one before any work is spent on it."""

from __future__ import annotations

import glob
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from clcp_xr.cli.exit_codes import OutputExists
from clcp_xr.errors import ClcpError
from clcp_xr.io import suffixes
from clcp_xr.io.atomic import sole_writer
from clcp_xr.io.sources.paths import is_url
from clcp_xr.io.suffixes import Named
from clcp_xr.io.writers.formats import require_libraries


@contextmanager
def claimed(
    out: Path | Sequence[Path],
    inputs: Iterable[Named | None],
    *,
    overwrite: bool,
    offered: Sequence[str] = ("NetCDF",),
) -> Iterator[dict[Named, str]]:
    """Be the only run that writes each output, or refuse if writing one would lose something.

    Yields the format of each: the one that its suffix names, or else the first on offer.
    """
    named, inputs = [out] if isinstance(out, Path) else out, list(inputs)
    targets = {each.expanduser().resolve(): each for each in named}
    formats: dict[Named, str] = {}
    for target, each in targets.items():
        require_apart(each, [*inputs, *(targets[other] for other in targets if other != target)])
        formats[each] = suffixes.chosen(each, offered)
        require_libraries(formats[each])
    with ExitStack() as locks:
        for target in sorted(targets):  # in one order, so that two runs never wait for each other
            locks.enter_context(sole_writer(targets[target]))
            if target.exists() and not overwrite:
                raise OutputExists(
                    f"{targets[target]} exists already, and is left as it is. Choose another "
                    "name, or add --overwrite."
                )
        yield formats


def require_folder_name(out: Path, written: str) -> None:
    """A new folder must not be named as a file. What is there already is judged by its content."""
    if not out.expanduser().exists():
        suffixes.chosen(out, [written])


def require_apart(out: Path, inputs: Iterable[Named | None]) -> None:
    """The output must be a local place of its own: even --overwrite does not reach an input."""
    if is_url(str(out).replace(":/", "://", 1)):  # Path has merged the two slashes
        raise ClcpError(f"{out} is a URL. Write to a folder, and upload from there.")
    target = out.expanduser().resolve()
    for named in filter(None, inputs):
        pattern = str(Path(named).expanduser())
        for match in [pattern, *glob.glob(pattern, recursive=True)]:  # noqa: PTH207
            source = Path(match).resolve()
            if source.is_relative_to(target) or target.is_relative_to(source):
                raise ClcpError(
                    f"The output {out} is, holds or lies within the input {named}. Write it "
                    "somewhere else."
                )
