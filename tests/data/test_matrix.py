import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import backfit as bf
from backfit import _core
from backfit._data.matrix import Block, Matrix

KNOTS = np.array([0, 0.001, 0.3, 0.5, 1])


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_cubic_basis_against_scipy(rng, derivative):
    x = np.append(rng.uniform(size=50), KNOTS)
    expected = BSpline(np.pad(KNOTS, 3, mode="edge"), np.eye(7), 3)(x, derivative)
    assert_allclose(_core.cubic_basis(KNOTS, x, derivative), expected, atol=1e-8)


@pytest.mark.parametrize("n", [1, 700, 20_000])
def test_products_against_the_dense_matrix(rng, n):
    a, b, by, w, r = rng.uniform(-0.2, 1.2, (5, n))
    a[::7] = np.nan
    level = rng.integers(-1, 3, n)
    pieces = [
        by,
        Block(margins=((KNOTS, a),)),
        Block(level=level, levels=3),
        Block(by=by, level=level, levels=3, margins=((KNOTS, b), (KNOTS[2:], b), (KNOTS[:3], b))),
        np.ones(n),
        Block(by=r, level=level[::-1], levels=3),
        Block(by=by, margins=((KNOTS, a), (KNOTS[2:], b))),
    ]
    matrix = Matrix(pieces, n, 2)
    x = matrix.dense()
    coef, root = rng.normal(size=x.shape[1]), rng.normal(size=(x.shape[1], 3))
    gram, score, rss, _ = matrix.gather(w, r)
    close = {"rtol": 1e-9, "atol": 1e-6}
    assert_allclose(gram, x.T * w @ x, **close)
    assert_allclose(score, x.T @ (w * r), **close)
    assert_allclose(rss, w @ r**2)
    assert_allclose(matrix.gram(None), x.T @ x, **close)
    assert_allclose(matrix.times(coef), x @ coef, **close)
    assert_allclose(matrix.transposed_times(r), r @ x, **close)
    assert_allclose(matrix.quadratic_form(root @ root.T), np.sum((x @ root) ** 2, axis=1), **close)


def test_a_large_factor_fits_like_its_dummies(rng):
    g, x, y = rng.integers(0, 40, 600), rng.normal(size=600), rng.normal(size=600)
    data = {"g": g, "x": x, "y": y, "region": g // 10}
    fit = bf.gam("y ~ C(g) + x", data)
    design = np.column_stack([x**0, g[:, None] == np.arange(1, 40), x])
    assert_allclose(fit.coef, np.linalg.lstsq(design, y)[0])
    assert_allclose(fit.cov, fit.sigma2 * np.linalg.inv(design.T @ design), atol=1e-12)
    centred = design[:, 1:40] - design[:, 1:40].mean(axis=0)
    assert_allclose(fit.terms[0].se() ** 2, np.diag(centred @ fit.cov[1:40, 1:40] @ centred.T))
    with pytest.warns(bf.AliasingWarning):
        nested = bf.gam("y ~ C(g) + x + C(region)", data)
    assert_allclose([nested.fitted, nested.se()], [fit.fitted, fit.se()])


def test_interaction_with_epoch_seconds(rng):
    data = {
        "t": rng.integers(0, 640, 200) / 64,
        "g": rng.choice(["a", "b"], 200),
        "y": rng.normal(size=200),
    }
    plain, shifted = (bf.gam("y ~ t * g", data | {"t": data["t"] + shift}) for shift in (0, 1.7e9))
    assert_allclose([shifted.fitted, shifted.se()], [plain.fitted, plain.se()], atol=1e-6)
    assert shifted.coef_se[3] == pytest.approx(plain.coef_se[3], rel=1e-6)
