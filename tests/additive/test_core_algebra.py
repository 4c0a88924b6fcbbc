"""The core's dense algebra and its sums over coded rows, against numpy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from backfit import _core
from backfit._data.matrix import Block, Matrix
from reference.bases import b_splines


@pytest.mark.parametrize(
    "shape", [(0, 3, 2), (3, 0, 2), (1, 1, 1), (13, 7, 5), (200, 390, 197), (9, 20_000, 3)]
)
def test_products(rng, shape):
    a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
    assert_allclose(_core.product(a, b, 2), a @ b, atol=1e-11)
    assert_array_equal(_core.product(a, b, 2), _core.product(a, b, 1))


SPECTRA = {
    "plain": lambda n, rng: rng.normal(size=n),
    "graded": lambda n, rng: np.logspace(0, -30, n),
    "repeated": lambda n, rng: np.arange(n) % 3 - 1.0,
    "zero": lambda n, rng: np.zeros(n),
    "huge": lambda n, rng: 1e200 * rng.uniform(size=n),
}


@pytest.mark.parametrize("kind", SPECTRA)
@pytest.mark.parametrize("n", [0, 1, 2, 17, 130, 400])
def test_eigenvectors(rng, kind, n):
    values, axes = np.sort(SPECTRA[kind](n, rng)), np.linalg.qr(rng.normal(size=(n, n)))[0]
    tolerance = 1e-12 * np.abs(values).max(initial=0)
    for matrix in axes * values @ axes.T, np.diag(values[::-1]):
        found, vectors = _core.symmetric_eigen(matrix, 2)
        assert_allclose(found, values, rtol=0, atol=tolerance)
        assert_allclose(vectors.T @ vectors, np.eye(n), atol=1e-12)
        assert_allclose(matrix @ vectors, vectors * found, rtol=0, atol=tolerance)


def test_a_matrix_that_is_not_finite_has_no_eigenvalues():
    assert np.isnan(_core.symmetric_eigen(np.array([[1, np.inf], [np.inf, 1]]), 1)[0]).all()


@pytest.mark.parametrize("rank", [30, 12])
def test_whitening_under_constraints(rng, rank):
    root, constraints = (
        rng.normal(size=(30, rank)) * np.logspace(-8, 8, 30)[:, None],
        rng.normal(size=(30, 2)),
    )
    constraints *= np.logspace(-8, 8, 30)[:, None]
    columns = _core.whiten(root @ root.T, constraints, 1)
    assert_allclose((root.T @ columns).T @ (root.T @ columns), np.eye(min(rank, 28)), atol=1e-8)
    assert_allclose(constraints.T @ columns, 0, atol=1e-9)


@pytest.mark.parametrize("spread", [0.1, 3])
def test_curve_coordinates_keep_small_penalties_accurate(rng, spread):
    """Against the spline's own recurrence, which has no cancellation, at a knot for every x."""
    x, w = np.sort(np.exp(spread * rng.normal(size=300))), rng.uniform(0.5, 2, 300)
    transform, penalty, squares = _core.curve_coordinates(x, x, w, True, False, 2)
    for df in 2.01, 3, 10, 100:
        lam = _core.spline_lambda(x, w, df)
        assert np.sum(squares / (squares + lam * penalty)) == pytest.approx(df, rel=1e-6)
    values = b_splines(x)[0](x) @ transform[:, :20]
    sizes = np.sqrt(squares[:20])
    assert_allclose(values.T * w @ values / np.outer(sizes, sizes), np.eye(20), atol=1e-6)


def test_ties_are_numbered_as_they_appear(rng):
    columns = [rng.integers(0, 30, 5000) / 7, rng.choice([0.5, 1e300, np.nan], 5000)]
    codes, first = _core.find_ties(columns, 90)
    for column in columns:
        assert_array_equal(column[first][codes], column)
    assert_array_equal(first, np.sort(np.unique(codes, return_index=True)[1]))
    assert len(first) == 90
    assert _core.find_ties(columns, 89) is None


def with_ties(block):
    codes, first = _core.find_ties(
        [v for v in (block.by, block.level, *(x for _, x in block.margins)) if v is not None],
        60_000,
    )
    table = Matrix([block.take(first)], len(first), 1).native()
    return block._replace(coded=_core.CodedRows(codes, table, None))


def every_piece(rng, n):
    def tied(count):
        return np.where(rng.uniform(size=n) < 0.01, np.nan, rng.integers(0, count, n) / count)

    knots, x, level = np.linspace(0, 1, 6), tied(9), rng.integers(-1, 3, n).astype(np.int32)
    smooth = [
        Block(margins=((knots, tied(40)),)),
        Block(margins=((knots, tied(900)),)),
        Block(by=rng.integers(0, 3, n) / 2, margins=((knots, tied(7)),)),
        Block(level=level, levels=3, margins=tuple((knots[k:], x) for k in range(3))),
        Block(margins=((knots, tied(11)), (knots[1:], tied(5)))),
    ]
    return [
        np.ones(n),
        Block(level=rng.integers(0, 4, n), levels=4, table=rng.normal(size=(4, 3))),
        rng.normal(size=n),
        Block(level=rng.integers(-1, 50, n), levels=50),
        *map(with_ties, smooth),
        Block(margins=((knots, rng.uniform(size=n)),)),
    ]


@pytest.mark.parametrize("n", [500, 9000])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_sums_of_coded_rows_and_of_a_group(rng, n, is_weighted):
    pieces, group = every_piece(rng, n), Block(level=rng.integers(0, 300, n), levels=300)
    matrix, core = Matrix([*pieces, group], n, 2, has_group=True), Matrix(pieces, n, 2)
    x, p, r = matrix.dense(), core.width, rng.normal(size=n)
    w = rng.uniform(0.5, 2, n) if is_weighted else None
    weighted = x.T * (1 if w is None else w)
    gram, sums, coef = weighted @ x, matrix.gather(w, r), rng.normal(size=matrix.width)
    close = {"atol": 1e-8}
    assert_allclose(sums.gram, gram[:p, :p], **close)
    assert_allclose(sums.score, weighted @ r, **close)
    assert_allclose(matrix.native().gather(w, r, 2, "score")[1], sums.score, **close)
    assert_allclose(sums.gram_times(coef, 2), gram @ coef, **close)
    assert_allclose(matrix.times(coef), x @ coef, **close)
    assert_allclose(matrix.transposed_times(r), r @ x, **close)
    assert_array_equal(Matrix(matrix.pieces, n, 1, True).gather(w, r).gram, sums.gram)

    cross, weights, form = gram[p:, :p], rng.normal(size=300), gram[:p, :p] / n
    twice = pickle.loads(pickle.dumps(sums.group)) + sums.group
    assert_allclose(twice.square(weights, 2), 4 * cross.T * weights @ cross, atol=1e-6)
    squares, products = sums.group.forms(np.array([7, 0, 7]), form, 2)
    assert_allclose(products, form @ cross[[7, 0, 7]].T, **close)
    assert_allclose(squares, np.sum(cross @ form * cross, axis=1)[[7, 0, 7]], rtol=1e-10)
    index = rng.integers(0, 3, n)
    wanted = np.sum(x[:, :p] * products.T[index], axis=1)
    assert_allclose(core.native().paired_products(products, index, 2), wanted, **close)
    assert_allclose(core.quadratic_form(form), np.sum(x[:, :p] @ form * x[:, :p], axis=1), **close)


@pytest.mark.parametrize("many", [250, 650])  # The second mixes each product, and not its sums.
def test_a_system_with_a_group_against_the_whole_matrix(rng, many):
    n, transform = 3000, rng.normal(size=(8, 5))
    curve = Block(margins=((np.linspace(0, 1, 6), rng.uniform(size=n)),))
    levels = [Block(level=rng.integers(0, count, n), levels=count) for count in (40, many)]
    matrix, r = Matrix([np.ones(n), curve, *levels], n, 2, has_group=True), rng.normal(size=n)
    sums = _core.ColumnMap([1, transform, 40]).reduce_sums(matrix.gather(None, r), 2)
    x = matrix.dense() @ linalg.block_diag(1, transform, np.eye(many + 40))
    penalty, about = np.append(0, rng.uniform(0.5, 9, many + 45)), rng.normal(size=many + 46)
    about[3], penalty[3], x[:, 3] = 0, 0, 0
    fit = _core.PenalizedSystem(sums, about, n, None, np.array([3])).fit(penalty, 2)
    system = x.T @ x + np.diag(penalty + (np.arange(many + 46) == 3))
    theta = np.linalg.solve(system, x.T @ (r + x @ about))
    assert_allclose(fit.coordinates, theta, atol=1e-9)
    assert_allclose(fit.solve(np.eye(many + 46), 2), np.linalg.inv(system), atol=1e-10)
    assert fit.rss == pytest.approx(np.sum((r + x @ (about - theta)) ** 2))
    assert fit.df(2) == pytest.approx(np.trace(np.linalg.solve(system, x.T @ x)))
    wanted = np.linalg.slogdet(system)[1] - np.log(penalty[penalty > 0]).sum()
    assert fit.log_determinant == pytest.approx(wanted)


@pytest.mark.parametrize(
    "call",
    [
        lambda: _core.GroupSums(2, [1.0], [0], [[1.0]], [0, 1], [2], [1.0]),
        lambda: _core.GroupSums(2, [1.0], [0, 0], [[1.0], [1.0]], [0, 0], [], []),
        lambda: _core.GroupSums(2, [1.0], [0], [[1.0]], [0, 5], [1], [1.0]),
        lambda: _core.ColumnMap([3]).expand(np.ones(2), 1),
        lambda: _core.Design(2).set_group([0, 3], 3),
        lambda: _core.Design(2).set_group([0, -1], 3),
        lambda: _core.CodedRows([0, 2], Matrix([np.ones(2)], 2, 1).native(), None),
        lambda: Matrix([np.ones(2)], 2, 1).native().paired_products(np.ones((1, 1)), [0, 1], 1),
        lambda: _core.PenalizedSystem((np.eye(2), np.ones(3), 1.0, None), np.ones(2), 5, None, []),
    ],
)
def test_parts_that_do_not_fit_are_refused(call):
    with pytest.raises(ValueError, match=r"fit together|too few|every|must have length"):
        call()
