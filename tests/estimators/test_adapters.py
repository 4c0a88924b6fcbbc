"""The estimators give the numbers of the functions that they wrap."""

import doctest
import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import backfit as bf
from backfit.sklearn import (
    GAMClassifier,
    GAMRegressor,
    HatlinkRegressor,
    MARSRegressor,
    SmoothRegressor,
)

WRAPPED = {
    GAMRegressor: bf.gam,
    GAMClassifier: bf.gam,
    SmoothRegressor: bf.smooth,
    HatlinkRegressor: bf.hatlink,
    MARSRegressor: bf.mars,
}
N = 120


@pytest.fixture
def X(rng):
    return rng.uniform(size=(N, 2))


@pytest.fixture
def y(rng, X):
    return np.sin(5 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.5, N)


@pytest.fixture
def w(rng):
    return rng.integers(0, 4, N)


@pytest.fixture
def new(rng):
    return rng.uniform(-0.2, 1.2, size=(9, 2))


@pytest.fixture
def columns(rng, X):
    return {
        "dose (mg)": X[:, 0],
        "age": X[:, 1],
        "site": rng.choice(["a", "b", "c"], N).tolist(),
        "smokes": rng.uniform(size=N) < 0.5,
        "arm": rng.integers(0, 2, N),
        "year": np.full(N, 1990),
    }


@pytest.mark.parametrize("kind", WRAPPED)
def test_settings_have_the_names_and_defaults_of_the_function(kind):
    def defaults(function):
        parameters = inspect.signature(function).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

    own, wrapped = defaults(kind), defaults(WRAPPED[kind])
    assert all(name in kind.__doc__ for name in own)
    for name in ("model", "extrapolate"):
        own.pop(name, None)
    for name in ("y", "weights", "offset", *["family"] * (kind is GAMClassifier)):
        wrapped.pop(name, None)
    assert own == wrapped
    (example,) = doctest.DocTestFinder(recurse=False).find(kind)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize(
    ("kind", "model", "settings"),
    [
        (GAMRegressor, None, {}),
        (GAMRegressor, "s(x0) + log(x1 + 1)", {"select": "gcv"}),
        (GAMRegressor, [bf.lo(0, span=0.5), 1], {"family": "gamma", "link": "log"}),
        (HatlinkRegressor, None, {}),
        (HatlinkRegressor, "~ poly(x0, 2) + x1", {"mix": "press", "regressors": [0]}),
        (MARSRegressor, None, {}),
        (MARSRegressor, ".", {"degree": 2, "cost": 1, "cubic": True}),
    ],
)
def test_models_agree(kind, model, settings, X, y, w, new):
    y = np.exp(y)
    default = [bf.s(0), bf.s(1)] if kind is GAMRegressor else [0, 1]
    fit = WRAPPED[kind](model or default, X, y, weights=w, **settings)
    estimator = kind(model, **settings).fit(X, y, sample_weight=w)
    assert type(estimator.fit_) is type(fit)
    for same in (estimator, pickle.loads(pickle.dumps(estimator)), clone(estimator).fit(X, y, w)):
        assert_array_equal(same.predict(new), fit.predict(new))


@pytest.mark.parametrize(("width", "smoother"), [(1, None), (2, None), (2, bf.Kernel(df=6))])
@pytest.mark.parametrize("rule", ["extend", "constant"])
def test_smoothers_agree(width, smoother, rule, X, y, w, new):
    X, new = X[:, :width], new[:, :width]
    expected = bf.smooth(X, y, smoother, weights=w).predict(new, extrapolate=rule)
    estimator = SmoothRegressor(smoother, extrapolate=rule)
    assert_array_equal(estimator.fit(X, y, w).predict(new), expected)
    assert_array_equal(estimator.fit(pl.DataFrame(X), y, w).predict(pl.DataFrame(new)), expected)


@pytest.mark.parametrize("link", [None, "cloglog"])
def test_two_classes(link, X, y, w, new):
    labels = np.where(y > 0.8, "yes", "no")
    terms = [bf.s(k, knots=20, shrink=True) for k in range(2)]
    fit = bf.gam(terms, X, labels, family="binomial", link=link, weights=w)
    classifier = GAMClassifier(link=link).fit(X, labels, w)
    p = fit.predict(new)
    assert classifier.fits_ == [classifier.fit_]
    assert_allclose(classifier.predict_proba(new), np.column_stack([1 - p, p]), atol=1e-14)
    assert_allclose(expit(classifier.decision_function(new)), p, rtol=1e-12)
    assert_array_equal(classifier.predict(X), np.where(fit.predict(X) > 0.5, "yes", "no"))


def test_several_classes(X, y, new):
    labels = np.array([7, 3, 5])[np.digitize(y, [0.2, 1])]
    fits = [bf.gam("s(x0, df=3) + x1", X, labels == k, family="binomial") for k in (3, 5, 7)]
    p = np.column_stack([fit.predict(new) for fit in fits])
    classifier = GAMClassifier("s(x0, df=3) + x1").fit(X, y > 0.5).fit(X, labels)
    assert not hasattr(classifier, "fit_")
    assert_allclose(classifier.predict_proba(new), p / p.sum(axis=1, keepdims=True), rtol=1e-12)
    assert_array_equal(classifier.predict(new), np.array([3, 5, 7])[p.argmax(axis=1)])
    far = np.array([[1e6, 1e6], [-1e6, 1e6], [1e6, -1e6], [-1e6, -1e6]])
    assert np.isfinite(classifier.predict_log_proba(far)).all()
    assert_allclose(classifier.predict_proba(far).sum(axis=1), 1)
    assert classifier.fit(X, labels, labels != 5).classes_.tolist() == [3, 7]


@pytest.mark.parametrize("kind", WRAPPED)
def test_weight_zero_leaves_a_row_out(kind, X, y, w, new):
    y = y > 0.5 if kind is GAMClassifier else y
    X[:, 1] = np.where(w > 0, X[:, 1].round(), X[:, 1])  # A curve, but for the weights.
    method = "predict_proba" if kind is GAMClassifier else "predict"
    weighted, fewer = kind().fit(X, y, w), kind().fit(X[w > 0], y[w > 0], w[w > 0])
    assert_array_equal(getattr(weighted, method)(new), getattr(fewer, method)(new))


def test_the_weights_of_a_classifier_are_repeats(X, y, w):
    classifier = GAMClassifier("s(x0, df=3) + x1")
    repeated = classifier.fit(X.repeat(w, axis=0), y.repeat(w) > 0.5).predict_proba(X)
    assert_allclose(classifier.fit(X, y > 0.5, w).predict_proba(X), repeated, atol=1e-6)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames(frame, columns, y):
    data, others = frame(columns), ["site", "smokes", "arm"]
    for kind in (GAMRegressor, HatlinkRegressor, MARSRegressor):
        curved = [bf.s(x) if kind is GAMRegressor else x for x in ("dose (mg)", "age")]
        estimator = kind().fit(data, y)
        assert estimator.feature_names_in_.tolist() == list(columns)
        expected = WRAPPED[kind]([*curved, *others], columns, y).predict(columns)
        assert_array_equal(estimator.predict(data), expected)
        assert_array_equal(estimator.fit_.predict(data), expected)
    model = "s(`dose (mg)`, by=site) + I(~smokes) + offset(age)"
    estimator = GAMRegressor(model).fit(data, y)
    assert_array_equal(estimator.predict(data), bf.gam(model, columns, y).predict(columns))
    with pytest.raises(ValueError, match="same order"):
        estimator.predict(frame(dict(reversed(columns.items()))))


def test_categories_and_dates(X, y):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(X[:, 0], unit="D")
    data = pd.DataFrame({"day": days, "grade": pd.Categorical((X[:, 1] * 5).astype(int))})
    fit = bf.gam("s(day) + C(grade)", data, y)
    assert_array_equal(GAMRegressor().fit(data, y).predict(data), fit.predict(data))


@pytest.mark.parametrize("kind", [GAMRegressor, SmoothRegressor, MARSRegressor])
def test_columns_go_by_position_if_one_side_has_no_names(kind, X, y):
    X, y = X[:30], y[:30]
    expected, named = kind().fit(X, y).predict(X), pd.DataFrame(X, columns=["x1", "x0"])
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert_array_equal(kind().fit(named, y).predict(X), expected)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        assert_array_equal(kind().fit(X, y).predict(named), expected)
    assert_array_equal(kind().fit(pd.DataFrame(X, columns=[1, 0]), y).predict(X), expected)


def test_missing_values(X, y):
    with pytest.raises(ValueError, match="NaN in row 3"):
        GAMRegressor().fit(np.ma.masked_equal(X, X[3, 1]), y)
    X[3, 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN in row 3.*missing="):
        GAMRegressor().fit(X, y)
    expected = bf.gam("s(x0) + s(x1)", X, y, missing="mean").predict(X)
    assert_array_equal(GAMRegressor(missing="mean").fit(X, y).predict(X), expected)
    with pytest.warns(bf.MissingDataWarning):
        classifier = GAMClassifier(missing="drop").fit(X, y > 0.5)
    assert np.flatnonzero(np.isnan(classifier.predict_proba(X)[:, 0])).tolist() == [3]
    with pytest.raises(ValueError, match="missing value in row 3"):
        classifier.predict(X)


def test_bad_input(X, y):
    for estimator, target, weights, message in [
        (GAMRegressor("y ~ s(x0)"), y, None, "only the right side"),
        (GAMRegressor("s(x2)"), y, None, "no column 'x2'"),
        (GAMRegressor(extrapolate="linear"), y, None, "extrapolate"),
        (MARSRegressor(degree=0), y, None, "degree"),
        (SmoothRegressor(), np.column_stack([y, y]), None, "1d array"),
        (GAMRegressor(), y, -np.ones(N), "Negative.*sample_weight"),
        (GAMClassifier(), np.array(["a", None, "b"] * 40), None, "no class in row 1"),
        (GAMClassifier(), y > 0, y > 0, "one class, True"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator.fit(X, target, weights)


def test_a_failed_fit_forgets_the_last(X, y):
    estimator = GAMRegressor("x1").fit(X, y)
    with pytest.raises(ValueError, match="no column"):
        estimator.fit(X[:, :1], y)
    with pytest.raises(NotFittedError):
        estimator.predict(X[:, :1])


def held_out_errors(predict, y):
    folds = KFold(3).split(y)
    return [-np.mean((predict(train, test) - y[test]) ** 2) for train, test in folds]


def test_cross_validation_in_two_processes(X, y):
    terms = [bf.s(0), bf.linear(1)]
    scores = cross_val_score(
        GAMRegressor(terms), X, y, cv=3, n_jobs=2, scoring="neg_mean_squared_error"
    )
    assert_allclose(
        scores, held_out_errors(lambda a, b: bf.gam(terms, X[a], y[a]).predict(X[b]), y)
    )


def test_a_search_over_a_smoothers_settings(X, y):
    x, smoother = X[:, :1], bf.Spline()
    pipeline = make_pipeline(StandardScaler(), SmoothRegressor(smoother))
    grid = {"smoothregressor__smoother__df": [2, 5]}
    search = GridSearchCV(pipeline, grid, cv=3, scoring="neg_mean_squared_error").fit(x, y)
    errors = held_out_errors(lambda a, b: bf.smooth(x[a], y[a], bf.Spline(df=5)).predict(x[b]), y)
    assert search.best_score_ == pytest.approx(np.mean(errors))
    assert search.best_estimator_[-1].smoother == bf.Spline(df=5)
    assert smoother == bf.Spline()
    with pytest.raises(ValueError, match="smoother__df needs a smoother"):
        HatlinkRegressor().set_params(smoother__df=3)


@pytest.mark.parametrize("kind", WRAPPED)
def test_weights_arrive_by_routing(kind, X, y, w):
    y = y > 0.5 if kind is GAMClassifier else y
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = kind().set_fit_request(sample_weight="precision")
        pipeline = make_pipeline("passthrough", estimator).fit(X, y, precision=w)
    assert_array_equal(pipeline[-1].fit_.fitted, kind().fit(X, y, w).fit_.fitted)


def test_a_dask_frame_keeps_its_names():
    import dask.dataframe as dd

    X = pd.DataFrame(bf.datasets.kyphosis())
    y, X = X["number"], X[["age", "start"]]
    regressor = GAMRegressor("age + start").fit(dd.from_pandas(X, 2), y)
    np.testing.assert_allclose(regressor.predict(dd.from_pandas(X, 3)), regressor.fit_.fitted)
    with pytest.raises(ValueError, match="same order"):
        regressor.predict(X[["start", "age"]])
