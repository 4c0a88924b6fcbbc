"""The files of every release load, and the format does not change by accident."""

import copy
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
from backfit._storage import archive
from backfit._storage.schema import types_by_name
from backfit._storage.values import VALUE_TYPES
from storage.kinds import KINDS, ONLY_ROWLESS, ROWLESS, fitted
from storage.probes import answers, assert_same, main_questions
from storage.regenerate import FILES, snapshot, stale_lines

CURRENT = FILES / f"v{archive.FORMAT_VERSION}"

# Version 1 left the variance between groups out of these columns. They are held to a new fit.
WITH_RANDOM_EFFECTS = ("gam", "gam_chunked", "gam_groups")
CORRECTED = [("terms", "p_effect"), *(("coefficients", c) for c in ("se", "statistic", "p_value"))]


@functools.cache
def expected_in(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize(
    "path", sorted(FILES.glob("*/*.backfit")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_committed_files_give_their_values(path):
    expected = expected_in(path.parent)[path.name.partition(".")[0]]
    found, kind = answers(main_questions(bf.load(path))), path.name.partition(".")[0]
    assert expected
    if path.parent.name == "v1" and kind in WITH_RANDOM_EFFECTS:
        expected, right = copy.deepcopy(expected), answers(main_questions(fitted(kind)))
        for table, column in CORRECTED:
            del expected["summary"]["tables"][table][column]
            assert_same(*(a["summary"]["tables"][table][column] for a in (found, right)), 1e-3)
    assert_same(found, expected, 1e-6)


def test_the_table_matches_the_classes():
    assert not stale_lines()


@pytest.mark.parametrize("folder", sorted(FILES.iterdir()), ids=lambda folder: folder.name)
def test_no_record_ever_changes_its_fields(folder):
    """If this fails, see "Changing a stored class" in docs/format.md."""
    recorded = json.loads((folder / "schema.json").read_text())
    assert {name: snapshot().get(name) for name in recorded} == recorded
    assert folder != CURRENT or recorded.keys() == snapshot().keys()


def test_every_version_has_files_and_the_last_has_every_type():
    last = archive.FORMAT_VERSION
    assert {folder.name for folder in FILES.iterdir()} == {f"v{k + 1}" for k in range(last)}
    paths = list(CURRENT.glob("*.backfit"))
    rowless = (f"{kind}.rowless" for kind in (*ROWLESS, *ONLY_ROWLESS))
    assert {path.stem for path in paths} == {*KINDS, *rowless}
    used = {entry["type"] for path in paths for entry in archive.read(str(path), last).objects}
    written = {name for name, stored in types_by_name().items() if not stored.is_retired}
    assert used == {*written, *VALUE_TYPES, "scalar", "repeat"}


def test_every_retired_record_has_an_older_file():
    older = [path for path in FILES.glob("*/*.backfit") if path.parent != CURRENT]
    newest = archive.FORMAT_VERSION
    used = {entry["type"] for path in older for entry in archive.read(str(path), newest).objects}
    assert used >= {name for name, stored in types_by_name().items() if stored.is_retired}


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


def test_a_newer_file_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("backfit._storage.encode.FORMAT_VERSION", archive.FORMAT_VERSION + 1)
        fitted("ridge").save(tmp_path / "new")
    with pytest.raises(ValueError, match=r"format version \d+, from backfit .* Upgrade backfit"):
        bf.load(tmp_path / "new")


@pytest.mark.parametrize("path", sorted(FILES.glob("v1/gam*.backfit")), ids=lambda path: path.stem)
def test_an_older_file_is_saved_again_whole(path, tmp_path):
    old = bf.load(path)
    old.save(tmp_path / "new")
    assert_same(*(answers(main_questions(fit)) for fit in (bf.load(tmp_path / "new"), old)), 1e-12)
