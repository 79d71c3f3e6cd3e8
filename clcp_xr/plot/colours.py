"""The colours of warnings. Each is darker than the level below it, so hue is never needed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex

CLEAR = "#F1F0E7"

_NAMED = {
    "green": "#A6DBA0",
    "blue": "#7DB9E8",
    "yellow": "#FFE226",
    "orange": "#F78C00",
    "amber": "#F78C00",
    "red": "#BE0F1E",
    "purple": "#470F5E",
    "violet": "#470F5E",
}
_WARM = [_NAMED[name] for name in ("yellow", "orange", "red", "purple")]
_COLD = ["#9AD3F5", "#3D8BD4", "#2B3590", "#150A2B"]


def of_levels(names: Sequence[str], *, cold: bool) -> list[str]:
    """From the mildest up. Levels that are named after colours get those, even for cold.

    >>> of_levels(["Yellow", "Red"], cold=True) == of_levels(["watch", "warning"], cold=False)
    True
    """
    named = [_NAMED.get(name.lower(), "") for name in names]
    if all(named) and len(set(named)) == len(named):
        return named
    steps = (_COLD if cold else _WARM)[: max(3, len(names))]
    if len(names) <= len(steps):
        return {1: steps[1:2], 2: steps[::2]}.get(len(names), steps)
    ramp = LinearSegmentedColormap.from_list("levels", steps)
    return [to_hex(ramp(share)) for share in np.linspace(0, 1, len(names))]
