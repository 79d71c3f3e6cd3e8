"""Reproduce every speed and memory figure in the docs: `python -m recipes.benchmarks`."""

from __future__ import annotations

import argparse
import subprocess
import sys

MODULES = {
    "calibrate": "recipes.benchmarks.calibrate",
    "warning_levels": "recipes.benchmarks.warning_levels",
    "cluster": "recipes.benchmarks.cluster",
    "emos": "recipes.benchmarks.emos",
    "startup": "recipes.benchmarks.startup",
    "grib_to_zarr": "recipes.benchmarks.grib_to_zarr",
    "grib_global": "recipes.benchmarks.grib_global",
    "grib_unpacking": "recipes.benchmarks.grib_unpacking",
    "tables": "recipes.benchmarks.tables",
    "exports": "recipes.benchmarks.exports",
    "predict_network": "recipes.benchmarks.predict_network",
    "network_examples": "recipes.benchmarks.network_examples",
    "probe_tolerance": "recipes.benchmarks.probe_tolerance",
    "training": "recipes.compare_models",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MODULES, default=list(MODULES))
    failed = []
    for name in parser.parse_args().only:
        print(f"\n## {name}", flush=True)
        # A process each, so that none inherits the imports, threads or peak memory of another.
        if subprocess.run([sys.executable, "-m", MODULES[name]], check=False).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"These did not finish: {', '.join(failed)}")


if __name__ == "__main__":
    main()
