"""The layers, and the public surface."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import clcp_xr as clcp

PACKAGE = Path(clcp.__file__).parent
# Lowest first. Those in one entry may not import each other.
LAYERS = [
    "errors",
    "core",
    "execution",
    "metadata",
    "prepare",
    "distributions io",
    "models tasks",
    "calibration",
    "verification",
    "accessor plot datasets",
    "demo",
    "cli",
    "__init__ __main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def imports():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_down():
    own = {(part, name.split(".")[1]) for part, name in imports() if name.startswith("clcp_xr.")}
    between = {(user, used) for user, used in own if used in HEIGHT and used != user}
    assert len(between) > 20
    assert {(user, used) for user, used in between if HEIGHT[used] >= HEIGHT[user]} == set()


def test_models_and_tasks_do_not_know_each_other():
    users = {(part, name.split(".")[1]) for part, name in imports() if name.startswith("clcp_xr.")}
    assert {("models", "distributions"), ("tasks", "distributions")} <= users
    assert not users & {("models", "tasks"), ("tasks", "models")}


def test_only_models_know_torch_and_the_core_knows_no_labels():
    users = {(part, name.split(".")[0]) for part, name in imports()}
    assert {part for part, library in users if library == "torch"} == {"models"}
    assert not users & {("core", "xarray"), ("core", "dask"), ("core", "pandas")}


def test_the_reference_lists_the_public_surface():
    reference = (PACKAGE.parent / "docs/reference/api.md").read_text()
    listed = set(re.findall(r"^::: clcp_xr\.(\w+)", reference, re.MULTILINE))
    assert listed - {"accessor", "distributions"} == set(clcp.__all__)
    assert all(getattr(clcp, name).__doc__ for name in clcp.__all__)


@pytest.mark.parametrize(
    "first",
    [
        "import clcp_xr, xarray",
        "import xarray, clcp_xr",
        "from clcp_xr import Mask; import xarray",
        "import clcp_xr.accessor, xarray",
    ],
)
def test_the_accessor_is_there_in_any_order_of_imports_and_torch_is_not(first):
    check = "xarray.Dataset().clcp.calibrate; import sys; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-W", "error", "-c", f"{first}; {check}"], check=True)
