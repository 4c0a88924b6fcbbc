"""Fits that are saved with rows=False."""

import functools
import inspect
import json
import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from storage.fuzz import unpack
from storage.kinds import KINDS, NEW, ROWLESS, fitted, quietly, sample
from storage.probes import all_questions, answers, assert_same, attempt

NO_ROWS = "needs the training rows"
# Beside per-row results, these need the rows.
LOST = {
    *("fitted", "residuals", "response", "leverage", "linear_predictor", "weights"),
    *("robust_weights", "deleted_residuals", "influence()", "predict()", "se()", "interval()"),
    *("breusch_pagan()", "brown_forsythe()", "trace()", "choices()", "leaf()", "growth()"),
    *("pruning()", "basis()", "predict_terms()"),
}
OPTIONS = [
    {"method": "bayes"},
    {"method": "jackknife"},
    {"kind": "prediction", "level": 0.8},
    {"kind": "prediction", "weights": [1, 2, 3]},
    {"kind": "simultaneous"},
    {"scale": "link"},
    {"derivative": 1, "extrapolate": "constant"},
    {"extrapolate": "constant"},
    {"extrapolate": "raise"},
]

NEED_ROWS = {"jackknife": bf.SmoothFit | bf.GamFit | bf.MarsFit, "simultaneous": bf.SmoothFit}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.backfit"


def stripped(fit, path):
    fit.save(path, rows=False)
    return bf.load(path)


@pytest.mark.parametrize("kind", ROWLESS)
def test_the_same_answers_or_a_clear_error(kind, path):
    fit = fitted(kind)
    bare = stripped(fit, path)
    public = next(cls for cls in type(fit).__mro__ if cls.__name__ in bf.__all__)
    assert isinstance(bare, public)
    assert repr(bare.summary()) == repr(fit.summary())
    found, expected = answers(all_questions(bare)), answers(all_questions(fit))
    for name in expected:
        if name in LOST or (name in ("cv", "press") and isinstance(fit, bf.GamFit)):
            assert NO_ROWS in found[name], name
        else:
            assert_same(_unmarked(found[name]), expected[name], 1e-10, name)
    for use in (bf.bootstrap, bf.jackknife) * hasattr(fit, "_refit"):
        with pytest.raises(ValueError, match=NO_ROWS):
            use(bare)
    if not isinstance(fit, bf.TreeFit | bf.GamFit):
        with pytest.raises(ValueError, match=NO_ROWS):
            bare.plot()
    assert repr(stripped(bare, path)) == repr(bare)


def _unmarked(answer):
    """A fit within a fit says that it has no rows."""
    return answer.replace(", saved without them", "") if isinstance(answer, str) else answer


@pytest.mark.parametrize(
    "kind",
    [
        *("lm", "lm_hc3", "ridge", "wls", "wls_groups", "huber", "subsets", "min_mse"),
        *("bins", "polynomial", "regression_spline", "tree", "turbo", "gam"),
    ],
)
def test_every_option_at_new_data(kind, path):
    fit = fitted(kind)
    bare = stripped(fit, path)
    for name in filter(functools.partial(hasattr, fit), ("predict", "se", "interval")):
        for options in OPTIONS:
            if not set(options) <= set(inspect.signature(getattr(fit, name)).parameters):
                continue
            found, expected = (
                attempt(functools.partial(getattr(one, name), NEW, **options))
                for one in (bare, fit)
            )
            if isinstance(fit, NEED_ROWS.get(next(iter(options.values())), ())):
                assert NO_ROWS in found
            else:
                assert_same(found, expected, 1e-10, f"{name} {options}")


@pytest.mark.parametrize("kind", ROWLESS)
def test_the_rows_are_gone_and_the_size_does_not_grow(kind, path):
    n = 120 if kind == "min_mse" else 1500  # Its summary refits for each row.
    most_kept = 20
    if kind in ("gam_automatic", "gam_groups"):  # Their knots grow in number, though slowly.
        n, most_kept = 40_000, 150
    stripped(fitted(kind), path)
    small = path.stat().st_size
    stripped(quietly(KINDS[kind], n), path)
    assert path.stat().st_size < small + 3 * n  # More rows can bring more terms or leaves.
    head, raw = unpack(path.read_bytes())
    assert max(math.prod(layout["shape"]) for layout in head["arrays"]) < n
    numbers = [*map(float, re.findall(r"-?\d+\.\d+", json.dumps(head)))]
    for shift in range(8):
        numbers += np.frombuffer(raw[shift:], "<f8", (len(raw) - shift) // 8).tolist()
    left = {
        k: len(set(sample(n)[k].tolist()) & set(numbers) - {0}) for k in ("x", "z", "u", "y", "w")
    }
    assert left["y"] == left["w"] == 0
    assert max(left.values()) <= most_kept  # Knots and the ends of ranges stay.


def test_a_pruned_tree_keeps_its_surrogates_and_factors(path):
    data = sample(400)
    fit = bf.tree("y ~ gaps + g + x", data, missing="surrogate", folds=3)
    bare = stripped(fit, path)
    assert fit.leaves < len(fit.growth())
    assert_allclose(bare.predict(data), fit.fitted)
    assert repr(bare.splits()) == repr(fit.splits())
    before, after = ([text.get_text() for text in one.plot().texts] for one in (fit, bare))
    assert after == before


def test_a_tree_with_one_leaf(path):
    fit = bf.tree("y ~ x", sample(), leaves=1)
    assert_allclose(stripped(fit, path).interval(NEW), fit.interval(NEW))


def test_an_undetermined_prediction_still_warns(path):
    data = sample()
    fit = quietly(bf.lm, "y ~ x + z", data | {"z": 2 * data["x"]})
    with pytest.warns(bf.AliasingWarning, match="does not determine"):
        stripped(fit, path).predict(NEW)


@pytest.mark.parametrize("kind", ["spline", "loess", "hatlink", "stl", "cox", "bootstrap"])
def test_fits_that_need_their_rows_say_so(kind, path):
    with pytest.raises(ValueError, match=r"from the training rows.*rows=True"):
        fitted(kind).save(path, rows=False)
    assert not path.exists()
