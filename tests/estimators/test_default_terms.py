"""What the estimators fit when they are given no model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.metrics import log_loss

import backfit as bf
from backfit.sklearn import (
    GAMClassifier,
    GAMRegressor,
    HatlinkRegressor,
    MARSRegressor,
    SmoothRegressor,
    _terms,
)

REGRESSORS = [GAMRegressor, SmoothRegressor, HatlinkRegressor, MARSRegressor]


def signal(X):
    return 2 * np.sin(5 * X[:, 0]) + 3 * X[:, -1]


def draw(rng, rows, columns):
    X = rng.uniform(size=(rows, columns))
    return X, signal(X) + rng.normal(0, 0.3, rows)


def names(fit):
    return [term.name for term in fit.terms]


def test_three_values_get_a_curve(rng):
    X = rng.integers(0, [3, 2, 1], (90, 3))
    regressor = GAMRegressor().fit(X, 3 * (X[:, 0] == 1) + rng.normal(0, 0.1, 90))
    assert names(regressor.fit_) == ["s(x0)", "x1"]
    assert_allclose(regressor.predict([[0, 0, 0], [1, 1, 9], [2, 0, 0]]), [0, 3, 0], atol=0.1)


@pytest.mark.parametrize("kind", REGRESSORS)
def test_constant_columns_change_nothing(kind, rng):
    X, y = draw(rng, 40, 1)
    expected = kind().fit(X, y).predict(X)
    padded = kind().fit(np.column_stack([np.ones(40), X]), y)
    assert_allclose(padded.predict(np.column_stack([np.full(40, 7), X])), expected, rtol=1e-12)
    assert_allclose(kind().fit(np.ones((40, 2)), y).predict([[1, 1], [2, 5]]), y.mean())
    assert_allclose(kind().fit([[1, 2]], [3]).predict([[0, 0]]), 3)


@pytest.mark.parametrize("kind", [GAMRegressor, SmoothRegressor, HatlinkRegressor])
@pytest.mark.parametrize("rows", [2, 3, 5])
def test_a_few_points_on_a_line(kind, rows):
    x = np.arange(rows)[:, None]
    assert_allclose(kind().fit(x, 1 + 2 * x[:, 0]).predict([[0.5]]), 2, rtol=1e-4)


@pytest.mark.parametrize("kind", [GAMRegressor, SmoothRegressor, HatlinkRegressor])
def test_more_columns_than_rows(kind, rng):
    X, y = draw(rng, 60, 80)
    with pytest.warns(bf.FitWarning, match="too many columns or levels for 60 rows.*x0.*x79"):
        regressor = kind().fit(X, y)
    new = rng.uniform(size=(200, 80))
    assert regressor.score(new, signal(new)) > 0.5


def test_screening_copes_with_labels_and_missing_values(rng):
    X, y = draw(rng, 60, 80)
    X[rng.uniform(size=X.shape) < 0.03] = np.nan
    group = np.array(["a", "b", None] * 20)
    data = pd.DataFrame(X).add_prefix("v").assign(group=group)
    with pytest.warns(bf.FitWarning, match=r"used: v0.*group\. MARS"):
        GAMRegressor(missing="mean").fit(data, y + 4 * pd.isna(group))


def test_a_label_for_each_row_is_left_out(rng):
    X, y = draw(rng, 40, 1)
    data = pd.DataFrame({"id": [f"p{k}" for k in range(40)], "x": X[:, 0]})
    with pytest.warns(bf.FitWarning, match=r"only these are used: x\. To"):
        assert names(GAMRegressor().fit(data, y).fit_) == ["s(x)"]
    with pytest.raises(ValueError, match="'flag' is missing in row 1"):
        GAMRegressor().fit(data[["x"]].assign(flag=[1, np.nan] * 20), y)


def test_hatlink_keeps_every_line_but_smooths_on_few(rng):
    X, y = draw(rng, 100, 2)
    data = {"a": X[:, 0], "b": X[:, 1], "site": [f"s{k % 40}" for k in range(100)]}
    with pytest.warns(bf.FitWarning, match=r"for a smoother.*: a, b\. To"):
        regressor = HatlinkRegressor().fit(pd.DataFrame(data), y)
    fit = bf.hatlink("a + b + site", data, y, regressors=["a", "b"])
    assert_array_equal(regressor.fit_.fitted, fit.fitted)


@pytest.mark.parametrize(
    ("rows", "columns", "first"),
    [
        (100, 10, "s(x0)"),
        (99, 10, "s(x0, shrink=True, knots=5)"),
        (600, 60, "s(x0, shrink=True, knots=10)"),
        (300, 201, "x0"),
    ],
)
def test_splines_get_simpler_as_columns_crowd(rows, columns, first, rng):
    terms = _terms.Training(*draw(rng, rows, columns), None).additive_terms()
    assert (len(terms), terms[0].label) == (columns, first)


def test_separable_classes_get_finite_odds():
    X, y = load_iris(return_X_y=True)
    classifier = GAMClassifier().fit(X[::2], y[::2])
    assert all(fit.converged for fit in classifier.fits_)
    assert log_loss(y[1::2], classifier.predict_proba(X[1::2])) < 0.15
