"""What was tried when a model or its shaping was chosen, and why the one was kept."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Choice:
    measure: str
    """What the sizes are."""
    tried: list[dict[str, Any]]
    """For each candidate: its `model`, whether it was `shaped`, its `size`, and if `chosen`."""
    reason: str

    def in_short(self) -> str:
        kinds = dict.fromkeys(row["model"].split()[0] for row in self.tried)
        return f", chosen on its training days among {', '.join(kinds)}" * (len(kinds) > 1)

    def __str__(self) -> str:
        names = [row["model"] + ", shaped" * row["shaped"] for row in self.tried]
        lines = [
            f"  {name:<{max(map(len, names))}}  {row['size']:<8.4g}{'chosen' * row['chosen']}"
            for name, row in zip(names, self.tried, strict=True)
        ]
        head, foot = (textwrap.fill(text, 100) for text in (f"{self.measure}:", self.reason))
        return "\n".join([head, *map(str.rstrip, lines), foot])
