"""`calibrate` in memory, against another version of the package, on synthetic data.

    git worktree add ../earlier bedfdc2
    python -m recipes.benchmarks.two_versions ../earlier

Each version has a process of its own, and they take turns. Their λ must agree to the bit.
Ready-made predictions are timed twice: once the process has freed arrays of some MB, the C library
keeps such memory at hand, which helps code that makes many temporary arrays.
"""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

from recipes.benchmarks.measuring import fastest

_JOBS: dict[str, Callable[[], float]] = {}


def _prepare(checkout: Path, fields: int, side: int) -> list[str]:
    sys.path.insert(0, str(checkout))
    import clcp_xr as clcp
    from recipes.benchmarks.calibrate import ALPHA, CASES, DELTA, synthetic_fields

    if Path(clcp.__file__).parents[1] != checkout:
        raise SystemExit(f"{checkout} holds no clcp_xr.")
    warnings.simplefilter("ignore", clcp.ClcpWarning)
    given = synthetic_fields(fields, side)

    def lam(data: Callable[[], Any], task: Any, model: Any) -> float:
        found = data().clcp.calibrate(task, model, alpha=ALPHA, delta=DELTA, progress=False)
        return found.lam.item()

    @cache
    def members() -> Any:
        shape = (3 * side // 8,) * 2
        return clcp.datasets.simulate(start="2001-05-01", days=160, members=21, shape=shape).load()

    ready_made = {kind: partial(lam, lambda: given, *case[:2]) for kind, case in CASES.items()}
    _JOBS.update({f"{kind}, ready-made predictions": job for kind, job in ready_made.items()})
    for kind, task in {"mask": clcp.Mask(above="30 degC"), "band": clcp.Band()}.items():
        _JOBS[f"{kind}, raw ensemble"] = partial(lam, members, task, None)
    _JOBS.update({f"{kind}, ready-made, after that": job for kind, job in ready_made.items()})
    return list(_JOBS)


def _job(name: str) -> float:
    return _JOBS[name]()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--fields", type=int, default=400)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--rounds", type=int, default=20)
    options = parser.parse_args(arguments)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as other, ProcessPoolExecutor(1, spawn) as this:
        pools = {other: options.checkout.resolve(), this: Path(__file__).resolve().parents[2]}
        ready = [p.submit(_prepare, at, options.fields, options.side) for p, at in pools.items()]
        names, _ = (each.result() for each in ready)
        for name in names:
            rivals = {
                version: lambda pool=pool, name=name: pool.submit(_job, name).result()
                for version, pool in {"other": other, "this": this}.items()
            }
            if rivals["other"]() != rivals["this"]():
                raise SystemExit(f"{name}: the two versions find different λ.")
            theirs, ours = fastest(rivals, options.rounds).values()
            print(
                f"{name}: {ours:.3f} s; the other {theirs:.3f} s; {theirs / ours:.2f} times faster"
            )


if __name__ == "__main__":
    main()
