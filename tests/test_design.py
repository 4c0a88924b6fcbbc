import ast
import re
from pathlib import Path

import pytest

import backfit as bf
import interface

PACKAGE = Path(bf.__file__).parent
IMPORT = re.compile(r"(?m)^ *(from backfit\.\S+ import (?:\([^)]*\)|.*))")


def test_nothing_public_is_lost_or_added_by_accident():
    old, new = interface.recorded(), interface.current()
    assert interface.broken(old, new) == []
    assert new - old == set(), "These would be kept for good. If so, run tests/interface.py."


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("f(a, b=1, d=0, *, c=2, e=3)", True),
        ("f(a=0, b=1, c=2)", True),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, b=1)", False),
        ("f(a, b=1, *, c=3)", False),
        ("f(a, b=1, *, c=2, d)", False),
        ("f", False),
        ("g(a, b=1, *, c=2)", False),
    ],
)
def test_what_counts_as_a_loss(new, is_kept):
    assert is_kept != bool(interface.broken({("m", "f(a, b=1, *, c=2)")}, {("m", new)}))


def imports(path):
    """Each folder of the package that a file imports from, with the name that it takes."""
    for node in ast.parse("\n".join(IMPORT.findall(path.read_text(encoding="utf-8")))).body:
        yield from ((node.module.split(".")[1], alias.name) for alias in node.names)


def test_layers_import_one_way():
    manual = (Path(__file__).parents[1] / "docs/development.md").read_text(encoding="utf-8")
    layers = ["_core", *re.findall(r"(?m)^\| `(_\w+)` \|", manual), "datasets", "sklearn"]
    wrong = {
        (path.relative_to(PACKAGE).as_posix(), name)
        for path in PACKAGE.glob("*/**/*.py")
        for own in [path.relative_to(PACKAGE).parts[0]]
        for layer, name in imports(path)
        if layers.index(layer) > layers.index(own) or (layer != own and name.startswith("_"))
    }
    assert wrong == {("_inference/estimate.py", "save")}  # Every fit offers it.


def test_the_additive_engine_is_used_through_one_module():
    inner = re.compile(r"from backfit\._additive\.")
    outside = (path for path in PACKAGE.glob("**/*.py") if "_additive" not in path.parts)
    assert [path for path in outside if inner.search(path.read_text(encoding="utf-8"))] == []
