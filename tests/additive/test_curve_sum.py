"""The short cut for predictions from lines and splines, against the sum of the terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf

TERMS = [bf.s(3), bf.linear(0), bf.s(1, df=4)]


def sample(rng, n):
    x = rng.uniform(size=(n, 4))
    return x, rng.poisson(np.exp(np.sin(6 * x[:, 3]) + x[:, 0] - x[:, 1] ** 2))


@pytest.mark.parametrize("n", [200, 3000])
def test_every_layout_gives_the_sum_of_the_terms(rng, n):
    x, y = sample(rng, n)
    fit, new = bf.gam(TERMS, x, y, family="poisson"), rng.uniform(-1, 2, (70_000, 4))
    level = fit.linear_predictor[0] - fit.predict_terms(x[:1]).sum()
    found = fit.predict(new, scale="link")
    assert_allclose(found, level + fit.predict_terms(new).sum(axis=1), atol=1e-9)
    shifted = np.frombuffer(b"\0" + new.tobytes(), float, offset=1).reshape(new.shape)
    for other in np.asfortranarray(new), shifted, {f"x{k}": new[:, k] for k in range(4)}:
        assert_array_equal(fit.predict(other, scale="link"), found)
    assert_array_equal(fit.predict(new[::-3], scale="link"), found[::-3])
    assert_allclose(fit.predict(new[5]), np.exp(found[5:6]))
    assert fit.predict(new[:0]).shape == (0,)


def test_bad_rows_get_the_usual_errors(rng):
    x, y = sample(rng, 100)
    fit = bf.gam(TERMS, x, y)
    for column in 0, 1, 3:
        for value, message in (np.nan, "missing in row 0"), (np.inf, "infinite"):
            with pytest.raises(ValueError, match=message):
                fit.predict(np.where(np.arange(4) == column, value, x[:2]))
    with pytest.raises(ValueError, match="had 4 columns"):
        fit.predict(x[:, :3])
    with pytest.raises(ValueError, match="missing"):
        fit.predict(np.ma.masked_greater(x, 0.9))
