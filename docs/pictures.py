"""Draw the manual's pictures from its own code: ``python docs/pictures.py [page.md ...]``.

A picture is the last figure that the block of Python just above it made.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_PARTS = re.compile(r"^```python\n(.*?)^```|^!\[.*?\]\((.*?)\)", re.DOTALL | re.MULTILINE)


def run_page(page):
    """Run a page's blocks in order, and return the figure of each picture by its path."""
    text = page.read_text(encoding="utf-8")
    if "```python" not in text:
        return {}
    names, figures = {"__name__": "manual"}, {}
    for part in _PARTS.finditer(text):
        code, picture = part.groups()
        if code is not None:
            plt.close("all")
            lines_before = "\n" * text.count("\n", 0, part.start(1))  # for tracebacks
            exec(compile(lines_before + code, page, "exec"), names)
        elif plt.get_fignums():
            figures[page.parent / picture] = plt.gcf()
        else:
            raise ValueError(f"In {page.name}, the block above {picture} draws nothing.")
    return figures


def save(figure, path):
    """Write a small file: at most 1,000 pixels wide, in 128 colours."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=min(100, 1000 / figure.get_figwidth()))
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            figures = run_page(page)
        for path, figure in figures.items():
            save(figure, path)
            print(path.relative_to(ROOT))
