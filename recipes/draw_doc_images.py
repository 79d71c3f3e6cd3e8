"""Redraw the pictures in docs/images: the demo's, and those of the pages that show plots.

A page's Python blocks are run in order, and a picture shows the last plot before it. So a picture
cannot differ from the code above it.

    python recipes/draw_doc_images.py [--no-demo]
"""

from __future__ import annotations

import argparse
import re
from contextlib import chdir
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib import pyplot
from PIL import Image

from clcp_xr.demo.workflow import run_demo

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = ("start.md", "guides/plots.md")
CODE_OR_PICTURE = re.compile(r"^```python\n(.*?)^```|^!\[.*?\]\((.*?)\)", re.M | re.S)


def save_small(picture: Path | BytesIO, target: Path) -> None:
    """With a palette, a PNG takes about a third of the space."""
    with Image.open(picture) as image:
        few = image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
    few.save(target, optimize=True)
    print(f"{target.relative_to(DOCS.parent)}: {target.stat().st_size // 1000} kB")


def draw_page(page: Path) -> None:
    names: dict[str, object] = {}
    for code, link in CODE_OR_PICTURE.findall(page.read_text(encoding="utf-8")):
        if code:
            exec(code, names)
        else:
            pyplot.savefig(picture := BytesIO(), dpi=100, bbox_inches="tight", pad_inches=0.12)
            save_small(picture, (page.parent / link).resolve())
    pyplot.close("all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-demo", action="store_true", help="leave demo.png, the slowest")
    arguments = parser.parse_args()
    pyplot.switch_backend("agg")
    with TemporaryDirectory() as folder, chdir(folder):
        for page in PAGES:
            draw_page(DOCS / page)
        if not arguments.no_demo:
            run_demo("demo")
            save_small(Path("demo/demo.png"), DOCS / "images" / "demo.png")


if __name__ == "__main__":
    main()
