"""Weights that are zero, tiny, scaled, whole or wrong."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from hard_inputs.methods import (
    METHODS,
    among,
    answers,
    doubts_allowed,
    fitted,
    linear,
    model,
    p_values,
    smoother,
    statistics,
    take,
)


@pytest.fixture
def w(xy, rng):
    """Equal within each matched set."""
    return np.repeat(rng.uniform(0.5, 2, 30), 4)


def test_zero_weights_equal_dropping(method, data, w, rng):
    kept = (rng.uniform(size=120) < 0.8) & (data["x"] < data["x"].max())
    with doubts_allowed() if method.response == "case" else contextlib.nullcontext():
        fit, dropped = (
            method.run(data, weights=w * kept),
            method.run(take(data, kept), weights=w[kept]),
        )
    new = data if method.takes_columns else data["x"]
    assert_allclose(statistics(fit), statistics(dropped))
    assert_allclose(fitted(fit)[kept], fitted(dropped), atol=1e-10)
    assert_allclose(answers(fit), answers(dropped, new), atol=1e-10)
    if method.moves_with_y:
        assert_allclose(fit.fitted, dropped.predict(new), atol=1e-10)
        assert_allclose(fit.residuals, data["y"] - fit.fitted)
    if hasattr(fit, "leverage"):
        assert (fit.leverage[~kept] == 0).all()


def test_a_row_of_weight_zero_may_have_holes(method, data):
    holes = {c: np.where(np.arange(120) == k, np.nan, data[c]) for k, c in enumerate("xy")}
    fit, rest = (
        method.run(data | holes, weights=np.arange(120) > 1),
        method.run(take(data, slice(2, None))),
    )
    expected = rest.predict(take(data, slice(1, None)) if method.takes_columns else data["x"][1:])
    found = fit.fitted if method.moves_with_y else fit.predict()
    assert np.isnan(found[0]).any()
    assert_allclose(found[1:], expected, atol=1e-9)


@among(name for name, own in METHODS.items() if not own.weights_count)
def test_scaled_weights(method, data, w):
    plain, scaled = (method.run(data, weights=w * factor) for factor in (1, 1000))
    assert_allclose(answers(scaled), answers(plain), atol=1e-7)


def test_tiny_weights(method, data, w):
    tiny, small, zero = (
        method.run(data, weights=np.where(data["set"] % 9, w, e)) for e in (1e-16, 1e-14, 0)
    )
    assert_allclose(answers(tiny), answers(small), atol=1e-6)
    if not method.counts_rows:
        se = zero.se() if hasattr(zero, "se") else 0.1  # which is less than those of the others
        assert np.sqrt(np.mean(((tiny.predict() - zero.predict()) / se) ** 2)) < 0.05


FIXED = {
    "spline": smoother(bf.Spline(lam=0.3)),
    "gam": model("s(x, lam=0.3)"),
    "lm": linear(bf.lm),
    "ridge": linear(bf.ridge, "x + z", {"lam": 0.1}),
    "penalized": linear(bf.penalized, "x + z", {"penalty": [9, 1], "lam": 2}),
    "hatlink": linear(bf.hatlink, "x", {"smoother": bf.Spline(lam=0.3), "mix": 0.4}),
    "mars": linear(bf.mars, "x", {"max_terms": 5, "spacing": 1, "end_span": 0, "prune": False}),
    "tree": linear(bf.tree, "x + z", {"leaves": 6, "min_leaf": 1}),
    "power link": METHODS["power link"],
    "cox": linear(bf.cox, "s(x, lam=2)", response="positive", weights_count=True),
    "matched": linear(
        bf.matched, "s(x, lam=2)", {"sets": "set"}, response="case", weights_count=True
    ),
    "ordinal": linear(bf.ordinal, "s(x, lam=2)", response="class", weights_count=True),
}


@pytest.mark.parametrize("fixed", FIXED.values(), ids=FIXED)
def test_integer_weights_repeat_rows(fixed, xy):
    data = fixed.data(*xy)
    w = 1 + data["set"] % 3
    copies = [take(data | {"set": data["set"] + 30 * k}, w > k) for k in range(3)]
    repeated = fixed.run({c: np.concatenate([one[c] for one in copies]) for c in data})
    fit, new = fixed.run(data, weights=w), fixed.new(xy[0])
    assert_allclose(fit.predict(new), repeated.predict(new), atol=1e-9)
    if fixed.weights_count:
        assert_allclose(fit.se(new), repeated.se(new), rtol=1e-6)
        assert_allclose([fit.aic, *p_values(fit)[0]], [repeated.aic, *p_values(repeated)[0]], 1e-6)


def test_bad_weights(method, xy):
    with pytest.raises(ValueError, match=r"weights.*row 3"):
        method.fit(*xy, weights=np.where(np.arange(120) == 3, -1, 1))
    with pytest.raises(ValueError, match="All weights are zero"):
        method.fit(*xy, weights=np.zeros(120))
