"""Prediction at any points, and with offsets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from hard_inputs.methods import METHODS, among, answers, has_interval


def test_offsets_on_new_data(xy, rng):
    t = rng.uniform(1, 5, 120)
    data = {"x": xy[0], "t": t, "o": np.log(t), "y": rng.poisson(3 * t)}
    new = {"x": [2, 2], "t": [1, 10], "o": np.log([1, 10])}
    expected = bf.gam("y ~ s(x, 3) + offset(log(t))", data, family="poisson").predict(new)
    assert expected[1] == pytest.approx(10 * expected[0])
    assert_allclose(
        bf.gam("y ~ s(x, 3)", data, family="poisson", offset="o").predict(new), expected
    )
    by_array = bf.gam("y ~ s(x, 3)", data, family="poisson", offset=np.log(t))
    assert_allclose(by_array.predict(new, offset=new["o"]), expected)
    assert by_array.predict_terms(new).shape == (2, 1)
    with pytest.raises(ValueError, match="pass offset="):
        by_array.predict(new)


def beyond(method):
    """Far out, a power of the predictor overflows or leaves its domain."""
    is_power = method.moves_with_y == ("scale",)
    return np.array([-0.5, 3.21, 7, 10.5] if is_power else [-50, 3.21, 7, 1e4])


def test_prediction_anywhere(method, xy, plain):
    at = beyond(method)
    together = answers(plain, method.new(at))
    assert np.isfinite(together).all()
    for k, point in enumerate(at):
        alone = answers(plain, method.new([point]))[0]
        assert alone[0] == together[k, 0]
        assert_allclose(alone, together[k], rtol=1e-10)
    assert answers(plain, method.new([])).shape == (0, together.shape[1])
    if has_interval(plain):
        assert np.shape(plain.interval(method.new([])))[:2] == (2, 0)


@among(METHODS, leaving=["gam cyclic"])  # Nothing lies beyond a circle.
def test_the_rules_of_extrapolation(method, xy, plain):
    at = beyond(method)
    held = answers(plain, method.new(at), extrapolate="constant")
    assert_allclose(held, answers(plain, method.new(np.clip(at, xy[0].min(), xy[0].max()))))
    with pytest.raises(ValueError, match="row 0, outside"):
        plain.predict(method.new(at), extrapolate="raise")
