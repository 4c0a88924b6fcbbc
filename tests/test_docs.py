import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

import backfit as bf

ROOT = Path(__file__).parents[1]
PICTURES = runpy.run_path(str(ROOT / "docs/pictures.py"))
PACKAGE = Path(bf.__file__).parent
EXAMPLES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): count
    for path in sorted(PACKAGE.rglob("*.py"))
    if (count := len(re.findall(r">>> (?!.*\+SKIP)", path.read_text(encoding="utf-8"))))
}


@pytest.mark.parametrize("name", bf.__all__)
def test_public_names_are_documented(name):
    public = getattr(bf, name)
    assert public.__doc__
    if inspect.isfunction(public):
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"\b{parameter}\b", public.__doc__)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name.removesuffix(".__init__"))
    assert doctest.testmod(module, verbose=False) == (0, EXAMPLES[name])


@pytest.mark.parametrize("page", PICTURES["PAGES"], ids=lambda page: page.name)
def test_the_manual_runs_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PICTURES["run_page"](page)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_the_manual_names_every_function():
    text = "".join(page.read_text(encoding="utf-8") for page in PICTURES["PAGES"])
    functions = [name for name in bf.__all__ if inspect.isfunction(getattr(bf, name))]
    assert [name for name in functions if not re.search(rf"(`|bf\.){name}[`(]", text)] == []
