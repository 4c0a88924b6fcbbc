"""The engine's interfaces carry likelihoods and terms that the package itself does not have."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import backfit as bf
from backfit import _core
from backfit._additive import FUNCTIONS, Effects, Problem, fit_model, set_up_model
from backfit._additive.terms.basis import PenalizedBlock, TermBasis, given_lams
from backfit._additive.terms.kinds import BASES
from backfit._data.encoders import Levels
from backfit._data.matrix import Block, Matrix
from backfit._data.sample import read_sample
from backfit._data.terms import Term
from backfit._families.distribution import Distribution
from reference.bases import b_splines
from reference.chunks import assert_same_fit, make_frame, split


class Linked:
    """An information of W, plus `links` between each row and the one `lag` later."""

    lag, links = 0, None

    def couple(self, v):
        out = np.zeros(len(v))
        out[: -self.lag] -= self.links * v[self.lag :]
        out[self.lag :] -= self.links * v[: -self.lag]
        return out


class LinkedLikelihood(NamedTuple):
    own: Linked
    ignores_level = False

    def native(self, y, prior):
        return _core.PythonCoupled(self.own, len(y), False)

    def gram_correction(self, native, matrix, w, is_rough):
        """One pass over the earlier and the later rows of the links, side by side."""
        rows = np.arange(len(self.own.links))
        pieces = [
            piece.take(at) if isinstance(piece, Block) else piece[at]
            for at in (rows, rows + self.own.lag)
            for piece in matrix.pieces
        ]
        cross = Matrix(pieces, len(rows), 1).gram(self.own.links)[: matrix.width, matrix.width :]
        return -(cross + cross.T)


class AutoRegressive(Linked):
    """Gaussian errors with unit innovations, whose precision is tridiagonal."""

    def __init__(self, y, rho):
        self.y, self.lag, self.links = y, 1, np.full(len(y) - 1, -rho)
        self.w = np.r_[1, np.full(len(y) - 2, 1 + rho**2), 1]

    def score(self, eta):
        errors = self.y - eta
        score = self.w * errors - self.couple(errors)
        return errors @ score, self.w, score


class ThreeClasses(Linked):
    """Two linear predictors, one after the other, with a 2 x 2 information for each row."""

    def __init__(self, classes):
        self.y, self.lag = np.r_[classes == 1, classes == 2], len(classes)

    def score(self, eta):
        odds = np.exp(eta).reshape(2, -1)
        p = odds / (1 + odds.sum(axis=0))
        self.links = -p[0] * p[1]
        deviance = 2 * (np.log1p(odds.sum(axis=0)).sum() - eta @ self.y)
        return deviance, (p * (1 - p)).ravel(), self.y - p.ravel()


def fitted(formula, data, own):
    sample = read_sample(formula, data, np.zeros(len(own.y)), None, None, "raise", FUNCTIONS)
    family = Distribution("linked", 0.0, "log", 1.0)
    given = sample.points, np.asarray(own.y, float), None, None, family, True, "final", True, 1
    layout = set_up_model(sample.terms, Problem(*given, coupling=LinkedLikelihood(own)))
    solution = fit_model(layout)
    assert solution.converged
    return solution, Effects(layout, solution).posterior


def check_against_dense(solution, posterior, own, x, penalties, lams):
    """The score balances the penalty, the posterior is its inverse, and the lams minimize REML."""
    _, w, score = own.score(solution.eta)
    information = np.diag(w) + np.diag(own.links, own.lag) + np.diag(own.links, -own.lag)
    gram, right = x.T @ information @ x, x.T @ (information @ solution.eta + score)

    def system(shift):
        return gram + sum(
            lam * own for lam, own in zip(lams * np.exp(shift), penalties, strict=True)
        )

    def criterion(shift):
        ranks = [np.linalg.matrix_rank(own) for own in penalties]
        misfit = -right @ np.linalg.solve(system(shift), right)
        return misfit + np.linalg.slogdet(system(shift))[1] - shift @ ranks

    inverse = np.linalg.inv(system(np.zeros(2)))
    assert_allclose(solution.eta, x @ inverse @ right, atol=1e-6)
    assert_allclose(posterior.variance(None, "conditional"), np.sum(x @ inverse * x, axis=1), 1e-6)
    assert posterior.trace() == pytest.approx(np.sum(inverse * gram))
    assert posterior.variance_trace() == pytest.approx(np.trace(inverse @ gram @ inverse @ gram))
    shifts = [size * np.eye(2)[k] for size in (-0.02, 0.02) for k in range(2)]
    assert criterion(np.zeros(2)) < min(map(criterion, shifts))


def test_errors_with_serial_correlation(rng):
    n, rho = 900, 0.7
    t, g = np.linspace(0, 1, n), rng.integers(0, 12, n)
    errors = linalg.solve_banded((1, 0), [np.ones(n), np.full(n, -rho)], rng.normal(size=n))
    own = AutoRegressive(4 * np.sin(7 * t) + rng.normal(size=12)[g] + errors, rho)
    solution, posterior = fitted("s(t) + re(g)", {"t": t, "g": g}, own)
    spline, _, bends = b_splines(solution.bases[0].blocks[0].knots[0])
    x = np.column_stack([spline(t), g[:, None] == np.arange(12)])
    penalties = np.pad(bends, (0, 12)), np.pad(np.eye(12), (len(bends), 0))
    lams = np.array([solution.bases[j].all_lams[0] for j in range(2)])
    check_against_dense(solution, posterior, own, x, penalties, lams)
    assert solution.bases[0].dfs[0] < 12  # Taken as independent, these errors would draw many more.


def test_two_linear_predictors(rng):
    n = 700
    x = rng.uniform(size=n)
    truth = np.array([np.zeros(n), 2 * np.sin(6 * x), 8 * (x - 0.5) ** 2 - 1])
    own = ThreeClasses((truth + rng.gumbel(size=(3, n))).argmax(axis=0))
    data = {"x": np.tile(x, 2), "predictor": np.repeat(["first", "second"], n)}
    solution, posterior = fitted("s(x, by=predictor)", data, own)
    (first, _, bends1), (second, _, bends2) = (
        b_splines(block.knots[0]) for block in solution.bases[0].blocks
    )
    penalties = np.pad(bends1, (0, len(bends2))), np.pad(bends2, (len(bends1), 0))
    design, lams = linalg.block_diag(first(x), second(x)), np.array(solution.bases[0].all_lams)
    check_against_dense(solution, posterior, own, design, penalties, lams)


@dataclass(frozen=True, kw_only=True)
class WalkBasis(TermBasis):
    """The example of docs/development.md: levels whose effects follow a random walk."""

    @classmethod
    def learn(cls, spec, points, shrink):
        groups = Levels.learn(spec.variables[0], points)
        return cls(label=spec.label, groups=groups, lam=given_lams(spec))

    @classmethod
    def factors(cls, spec):
        return spec.variables

    def blocks(self, bins, counts, threads):
        steps = len(self.groups.levels) - 1
        return (PenalizedBlock((), np.tri(steps + 1, steps, -1), np.ones((1, steps)), np.ones(1)),)

    def columns(self, blocks, points):
        return Block(level=self.groups.codes(points), levels=len(self.groups.levels))


@pytest.mark.parametrize("levels", [9, 50])
def test_a_new_kind_of_term_is_one_class(monkeypatch, levels):
    monkeypatch.setitem(BASES, "walk", WalkBasis)
    data = make_frame(3000)
    data = data.assign(step=(levels * data.a).astype(int), site=np.arange(3000) % 300)
    given = [Term("walk", ["step"], {"lam": 7.0}), bf.re("site", lam=9.0)]
    fit = bf.gam(given, data, "y")
    x = np.column_stack(
        [data.step.to_numpy()[:, None] == np.arange(levels), np.eye(300)[data.site]]
    )
    steps = np.diff(np.eye(levels), axis=0)
    inverse = np.linalg.inv(x.T @ x + linalg.block_diag(7 * steps.T @ steps, 9 * np.eye(300)))
    assert_allclose(fit.fitted, x @ inverse @ x.T @ data.y, atol=1e-9)
    assert_allclose(fit.se() ** 2, fit.dispersion * np.sum(x @ inverse * x, axis=1))
    terms = [Term("walk", ["step"]), bf.s("b")]
    whole = bf.gam(terms, data, "y")
    assert whole.terms[0].p_effect < 1e-6
    assert_same_fit(whole, bf.gam(terms, split(data, (1000,)), "y"), data[:20])
    whole.plot().canvas.draw()
