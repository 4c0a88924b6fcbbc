"""Hardly any rows, very many, and requests past a limit."""

import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from hard_inputs.methods import (
    METHODS,
    OPERATORS,
    OTHERS,
    among,
    answers,
    doubts_allowed,
    fitted,
    take,
)

SEARCHES = ["stepwise", "bruto"]
TOO_FEW = "distinct values|too few|is constant|class\\(es\\)|No set has both"


@among(OPERATORS, leaving=SEARCHES)
@pytest.mark.parametrize("n", [0, 1, 2, 3])
def test_hardly_any_rows(method, n):
    x, y = np.arange(float(n)), np.full(n, 2.0) + method.keeps_lines * np.arange(n)
    try:
        with doubts_allowed():
            fit = method.fit(x, y)
    except ValueError as error:
        assert "no rows" in str(error) if n == 0 else "distinct values" in str(error)
        return
    assert_allclose(fit.fitted, y)
    assert "Rows" in str(fit.summary())
    fit.plot()


@among([*OTHERS, *SEARCHES])
@pytest.mark.parametrize("n", [0, 1, 2, 3, 8])
def test_hardly_any_rows_give_a_fit_or_say_so(method, data, n):
    with doubts_allowed():
        try:
            fit = method.run(take(data, slice(n)))
        except ValueError as error:
            assert re.search("no rows" if n == 0 else TOO_FEW, str(error))
            return
        assert np.isfinite(fitted(fit)).all()
        assert str(fit.summary())


def test_one_matched_set_is_separated(xy):
    method = METHODS["matched"]
    with pytest.warns(bf.SeparationWarning):
        assert np.isfinite(method.run(take(method.data(*xy), slice(4))).fitted).all()


def test_lengths_that_differ(method, data):
    with pytest.raises(ValueError, match="119"):
        method.run(data | {"y": data["y"][1:]})
    with pytest.raises(ValueError, match="weights has length 3"):
        method.run(data, weights=[1, 2, 3])


# The standard errors of LMS take 100 more fits, which is too long for many rows.
@among(OPERATORS, leaving=["lms", *SEARCHES])
def test_inference_at_large_n_takes_linear_memory(method, rng):
    n = 100_000
    x = rng.uniform(size=n)
    fit = method.fit(x, np.sin(8 * x) + rng.normal(size=n))
    fit.se(method.new([0.5]))
    tracemalloc.start()
    se, df_err = fit.se(method="frequentist"), fit.df_err
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * n
    if not isinstance(fit, bf.RobustFit):  # Its errors are not those of its last weighted fit.
        w = getattr(fit, "robust_weights", getattr(fit, "weights", 1))
        assert np.sum(w * se**2) == pytest.approx(fit.dispersion * fit.df_var)
    assert fit.leverage.sum() == pytest.approx((n + fit.df_var - df_err) / 2)


@pytest.mark.parametrize("name", ["spline df", "gam reml", "lm", "ridge", "huber", "hatlink"])
def test_influence_at_large_n_takes_linear_memory(name, rng):
    x = rng.uniform(size=100_000)
    fit = METHODS[name].fit(x, np.sin(8 * x) + rng.normal(size=len(x)))
    tracemalloc.start()
    table, band = fit.influence(), fit.se(method="jackknife")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * len(x)
    assert table["studentized"].std() == pytest.approx(1, abs=0.05)
    assert np.mean(band / fit.se(method="frequentist")) == pytest.approx(1, abs=0.1)


@among(METHODS, leaving=["lms"])
def test_thread_count_changes_no_bit(method, rng):
    x = rng.uniform(size=method.many_rows)
    data = method.data(x, np.sin(8 * x) + rng.uniform(-2, 2, len(x)))
    w = np.repeat(rng.uniform(1, 2, len(x) // 4), 4)
    with doubts_allowed():
        one, many = (method.run(data, weights=w, threads=threads) for threads in (1, 3))
    assert_array_equal(fitted(one), fitted(many))
    assert_array_equal(answers(one), answers(many))


def test_stated_limits(fit_model, rng):
    k = np.arange(6000)
    data = {"id": k, "a": k % 100, "b": k // 100, "y": rng.normal(size=6000)}
    with pytest.raises(ValueError, match="6000 levels, and a factor can have 2000"):
        fit_model("y ~ C(id)", data)
    with pytest.raises(ValueError, match="limit is 400"):
        bf.gam("y ~ s(a, by=C(id % 500))", data)
    with pytest.raises(ValueError, match="limit of 3000"):
        fit_model("y ~ C(a) * C(b)", data)
    x = np.column_stack([data["a"], data["b"]])
    for cubic in (bf.ThinPlate(), bf.Kriging()):
        with pytest.raises(ValueError, match=r"limit is 4000.*knots="):
            bf.smooth(x, data["y"], cubic)
    fit = bf.smooth(k, data["y"])
    for request in (fit.hat_matrix, fit.eigenvalues, fit.singular_values):
        with pytest.raises(ValueError, match="limit is 5000"):
            request()
    with pytest.raises(ValueError, match="limit is 5000"):
        bf.gam("y ~ term(id, RunningLine(span=0.001))", data).se()
