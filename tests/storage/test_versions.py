"""The files of every release load, and the format does not change by accident."""

import functools
import importlib
import json
import pkgutil

import numpy as np
import pytest

import backfit as bf
from backfit._inference.estimate import Frozen
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import SiteMap
from backfit._storage import archive, versions
from backfit._storage.schema import types_by_name
from backfit._storage.values import VALUE_TYPES
from storage.kinds import KINDS, ONLY_ROWLESS, ROWLESS, fitted
from storage.probes import answers, assert_same, main_questions
from storage.regenerate import FILES, snapshot, stale_lines

CURRENT = FILES / f"v{versions.current_version()}"


@functools.cache
def expected_in(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize(
    "path", sorted(FILES.glob("*/*.backfit")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_committed_files_give_their_values(path):
    expected = expected_in(path.parent)[path.name.partition(".")[0]]
    assert expected
    assert_same(answers(main_questions(bf.load(path))), expected, 1e-6)


def test_the_table_matches_the_classes():
    assert not stale_lines()


def test_stored_fields_change_only_with_the_version():
    """If this fails, see "Changing a stored class" in docs/format.md."""
    assert snapshot() == json.loads((CURRENT / "schema.json").read_text())


def test_every_version_has_files_and_the_last_has_every_type():
    last = versions.current_version()
    assert {folder.name for folder in FILES.iterdir()} == {f"v{k + 1}" for k in range(last)}
    paths = list(CURRENT.glob("*.backfit"))
    rowless = (f"{kind}.rowless" for kind in (*ROWLESS, *ONLY_ROWLESS))
    assert {path.stem for path in paths} == {*KINDS, *rowless}
    used = {entry["type"] for path in paths for entry in archive.read(str(path), last).objects}
    assert used == {*types_by_name(), *VALUE_TYPES, "scalar", "repeat"}


def test_every_fit_smoother_map_and_warning_is_in_the_table():
    def ends(cls):
        below = [sub for sub in cls.__subclasses__() if sub.__module__.startswith("backfit.")]
        return {end for sub in below for end in ends(sub)} or {cls}

    for module in pkgutil.walk_packages(bf.__path__, "backfit."):
        if module.name.startswith("backfit._"):
            importlib.import_module(module.name)
    classes = set().union(*map(ends, (Frozen, Smoother, SiteMap, bf.FitWarning)))
    absent = classes - {stored.cls for stored in types_by_name().values()}
    assert {cls.__name__ for cls in absent} == {"Custom", "CustomMap"}


def test_an_attribute_that_the_table_lacks_is_not_dropped(tmp_path):
    fit = bf.smooth(np.arange(9.0), np.arange(9.0) ** 2, bf.Spline(df=3))
    fit._map.novel = 1
    with pytest.raises(TypeError, match=r"spline_map.*lacks \['novel'\]"):
        fit.save(tmp_path / "fit")


def test_only_older_files_are_migrated(tmp_path, monkeypatch):
    def rename_response(document):
        for entry in document.objects:
            if entry["type"] == "linear_model":
                entry["fields"]["response"] += "2"

    old, new = tmp_path / "old", tmp_path / "new"
    fitted("ridge").save(old)
    with monkeypatch.context() as later:
        later.setattr(versions, "STEPS", [*versions.STEPS, rename_response])
        bf.load(old).save(new)
        assert "y2 ~" in repr(bf.load(old))
        assert "y2 ~" in repr(bf.load(new))
    with pytest.raises(ValueError, match=r"format version \d+, from backfit .* Upgrade backfit"):
        bf.load(new)
