"""A loaded fit is the fit that was saved."""

import json
import os
import pickle
import zipfile
from enum import Enum

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import backfit as bf
from backfit._storage import archive
from storage.kinds import KINDS, NEW, fitted, sample
from storage.probes import all_questions, answers, assert_same, attempt, main_questions


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.backfit"


def reloaded(fit, path):
    fit.save(path)
    return bf.load(path)


@pytest.mark.parametrize("kind", KINDS)
def test_everything_comes_back(kind, path):
    fit = fitted(kind)
    loaded, first = reloaded(fit, path), path.read_bytes()
    assert type(loaded) is type(fit)
    assert repr(loaded) == repr(fit)
    loaded.save(path)
    assert path.read_bytes() == first
    assert_same(answers(all_questions(loaded)), answers(all_questions(fit)), 1e-11)
    if summary := main_questions(fit).get("summary"):
        assert repr(main_questions(loaded)["summary"]()) == repr(summary())
    if hasattr(fit, "_refit") and getattr(fit, "converged", True) and kind != "gam_chunked":
        rows = np.flatnonzero(~np.isnan(fit._observed.rows.spread(fit._fitted)))
        rows[:3] = rows[3:6]
        before, after = (
            attempt(lambda one=one: bf.bootstrap(one, indices=[rows]).replicates)
            for one in (fit, loaded)
        )
        assert isinstance(before, list), before
        assert_same(after, before, 1e-9)
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(fit)


@pytest.mark.parametrize("kind", ["spline", "ridge", "gam_backfit", "tree", "stl_dated"])
def test_plots_come_back(kind, path):
    def drawn(fit):
        fit.plot()
        axes = plt.gcf().axes
        lines = [line.get_xydata().tolist() for ax in axes for line in ax.lines]
        return lines, [text.get_text() for ax in axes for text in [ax.xaxis.label, *ax.texts]]

    before, after = drawn(fitted(kind)), drawn(reloaded(fitted(kind), path))
    assert before[0]
    assert_same(list(after), list(before), 1e-11)


def test_shared_objects_stay_shared(path):
    state = reloaded(fitted("stepwise"), path)._state
    assert state.problem.points is state.task.problem.points
    first, second = (fit._state.outcome.data.sites for fit in reloaded(fitted("several"), path))
    assert first is second


def test_caches_and_class_names_stay_out(path):
    fit = bf.smooth(sample()["x"], sample()["y"], bf.Loess(span=0.5))
    fit.save(path)
    fresh = path.read_bytes()
    answers(all_questions(fit))
    fit.save(path)
    assert path.read_bytes() == fresh
    with zipfile.ZipFile(path) as file:
        objects = json.loads(file.read("fit.json"))["objects"]
    words = {word for entry in objects for word in (entry["type"], *entry.get("fields", ()))}
    assert all(word.islower() and word[0] != "_" and "." not in word for word in words)


def test_threads_belong_to_the_process(path, monkeypatch):
    files = []
    for threads in (1, 200):
        bf.gam("y ~ lo(x, span=0.7)", sample(), threads=threads).save(path)
        files.append(path.read_bytes())
    assert files[0] == files[1]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    state = bf.load(path)._state
    assert state.problem.threads == state.solution.curves[0].site_map.threads == 1


def test_levels_keep_their_types(path):
    before, after = (
        fit._model.encoders[0].levels
        for fit in (fitted("labels"), reloaded(fitted("labels"), path))
    )
    assert len(before) == 16
    assert [(type(v), v, str(v)) for v in after] == [(type(v), v, str(v)) for v in before]


def test_frames_with_dates_and_categories(path):
    frame = pd.DataFrame(sample())
    frame["band"] = pd.cut(frame["z"], 3)
    frame["día"] = pd.date_range("2024-01-01", periods=len(frame), tz="Asia/Tokyo")
    frame["id"] = 2**60 + frame["set"] % 2
    fit = bf.gam("y ~ band + s(día, df=2) + factor(id)", frame)
    assert_array_equal(reloaded(fit, path).predict(frame), fit.predict(frame))


def test_settings_may_be_numpy_numbers(path):
    smoother = bf.Loess(span=np.float32(0.5), robust=np.True_, ties=np.str_("rows"))
    fit = bf.smooth(sample()["x"], sample()["y"], smoother)
    assert_array_equal(reloaded(fit, path).predict(NEW), fit.predict(NEW))


class Mine(bf.Spline):
    pass


class Colour(Enum):
    RED, BLUE = range(2)


LINK = bf.Link(link=np.log, inverse=np.exp, derivative=np.reciprocal)
CUSTOM = bf.Custom(lambda x, y, w, at: np.full(len(at), np.average(y, weights=w)))
OWN_CODE = {
    "smoother .Custom": lambda d: bf.smooth(d["x"], d["y"], CUSTOM),
    "Python smoother": lambda d: bf.gam([bf.term("x", CUSTOM)], d, "y"),
    "smoother .Mine": lambda d: bf.smooth(d["x"], d["y"], Mine(df=3)),
    "Python link": lambda d: bf.gam("positive ~ x", d, link=LINK),
    "Python family": lambda d: bf.gam("y ~ x", d, family=bf.Family(variance=np.ones_like)),
    "Colour.*convert": lambda d: bf.lm("y ~ c", d | {"c": list(Colour) * 18}),
}


@pytest.mark.parametrize("reason", OWN_CODE)
def test_own_code_is_refused(reason, path):
    fit = OWN_CODE[reason](sample())
    with pytest.raises(ValueError, match=f"cannot be saved.*{reason}"):
        fit.save(path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_the_old_file_survives_a_failure(step, failure, path, monkeypatch):
    def fail(*arguments):
        raise failure

    fitted("lm").save(path)
    old = path.read_bytes()
    monkeypatch.setattr(archive.os, step, fail)
    with pytest.raises(failure):
        fitted("ridge").save(path)
    assert path.read_bytes() == old
    assert list(path.parent.iterdir()) == [path]


def test_replacing_keeps_links_and_permissions(path):
    fitted("lm").save(path)
    path.chmod(0o640)
    mode, link = path.stat().st_mode, path.with_name("latest")
    link.symlink_to(path)
    fitted("ridge").save(os.fspath(link))
    assert link.is_symlink()
    assert path.stat().st_mode == mode
    assert isinstance(bf.load(path), bf.PenalizedFit)


def test_bad_arguments(path):
    fit = fitted("lm")
    with pytest.raises(FileNotFoundError, match=r"absent.model"):
        fit.save(path.parent / "absent" / "model")
    with pytest.raises(FileNotFoundError):
        bf.load(path)
    with pytest.raises(ValueError, match="is a folder"):
        fit.save(path.parent)
    with pytest.raises(TypeError, match="rows must be True or False"):
        fit.save(path, rows="no")
    for function in (fit.save, bf.load):
        with pytest.raises(TypeError, match="path must be the name of a file"):
            function(1)
