"""The posterior of a model with a random effect of so many levels that it stands outside theta."""

from __future__ import annotations

import math

import numpy as np

from backfit import _core
from backfit._additive.posterior.base import Functional, log_lam_variance
from backfit._additive.posterior.from_sums import BasisPosterior
from backfit._additive.posterior.group import EliminatedGroup, levels_of
from backfit._additive.posterior.level_evidence import LevelEvidence
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, Ints, inner
from backfit._data.variables import Points
from backfit._inference.bands import covariance_root


class GroupPosterior(BasisPosterior):
    """Theta has the covariance that is left when the group's effects are integrated out.

    With P the operator that takes each level's shrunken mean from the rows, and K the `hat_form`,
    the hat matrix is I - P + P X K X'P W. See `group.py` for the other symbols.
    """

    @cached_property
    def _group(self) -> EliminatedGroup:
        sums = self.sums
        assert sums.group is not None and sums.group_term is not None
        lam = self.solution.bases[sums.group_term].all_lams[0]
        return EliminatedGroup(sums.group, lam, len(sums.gram), self.threads)

    @cached_property
    def _effects(self) -> Floats:
        """Those of the group, as they would be with no constraint on any other term."""
        return self._coefficients_for(self.sums.score)[len(self._gram) :]

    def _levels(self, points: Points) -> Ints:
        return levels_of(self.basis(points))

    def _core_gram(self) -> Floats:
        return self.sums.gram - self._group.square(self._group.pivots)

    @cached_property
    def _without_group(self) -> Floats:
        """The information on theta if the group's effects were known."""
        return self._reduced(self.sums.gram)

    @cached_property
    def _eliminated(self) -> Floats:
        return (self._without_group.diagonal() - self._information.diagonal()).clip(0)

    def _theta_for(self, score: Floats) -> Floats:
        return super()._theta_for(self._group.core_score(score))

    def _coefficients_for(self, score: Floats) -> Floats:
        return self._group.with_levels(super()._coefficients_for(score), score[len(self._gram) :])

    def _score_weights(self, move: Floats) -> Floats:
        return self._group.with_levels(super()._score_weights(move))

    def theta_rows(self, points: Points) -> Floats:
        through_level = self._group.rows(self._levels(points), len(self._gram))
        return super().theta_rows(points) - self.in_theta(through_level)

    def _quadratic(self, form: Floats, at: Points) -> Floats:
        return self._group.quadratic(self.basis(at), form)

    @cached_property
    def _lam_move(self) -> Floats:
        """The move in all the coefficients for one standard error in the group's log lam."""
        assert self.sums.group_term is not None
        group, core = self._group, np.zeros(len(self._gram))
        if not self.layout.terms[self.sums.group_term].is_automatic or np.isnan(self._dispersion):
            return np.append(core, np.zeros(len(group.mass)))
        spread = math.sqrt(log_lam_variance(self._evidence.squared_df) / self._dispersion)
        return self._coefficients_for(np.append(core, group.lam * spread * self._effects))

    @cached_property
    def _theta_move(self) -> Floats:
        """The part of that move which lies in theta."""
        core, own = np.split(self._lam_move, [len(self._gram)])
        pull = self._group.sums.times(core, self.threads) + self._group.pivots * own
        return self._theta_for(np.append(np.zeros(len(core)), pull))

    def covariance(self, functional: Functional, method: str, fixed: int | None = None) -> Floats:
        found = super().covariance(functional, method, fixed)
        if method != "bayes":
            return found
        move = functional.matrix @ self._theta_move[functional.at]
        return found + np.outer(move, move)

    def _variance(self, at: Points, method: str) -> Floats:
        whole = self.basis(at)
        variance = super()._variance(at, method) + 1 / self._group.pivots[levels_of(whole)]
        return variance + whole.times(self._lam_move) ** 2 if method == "bayes" else variance

    def level_variances(self, j: int, levels: Ints, method: str) -> Floats:
        if j != self.sums.group_term:
            moves = self._theta_move[self.spans[j]]
            variances = super().level_variances(j, levels, method)
            return variances + moves[levels] ** 2 if method == "bayes" and len(moves) else variances
        variances = self._group.level_forms(levels, self.column_covariance(method))
        variances += 1 / self._group.pivots[levels]
        moves = self._lam_move[len(self._gram) :]
        return variances + moves[levels] ** 2 if method == "bayes" else variances

    def error_root(self, j: int | None, points: Points, method: str) -> Floats | None:
        if j is not None and j != self.sums.group_term:
            return None
        whole, core = self.basis(points), len(self._gram)
        levels = levels_of(whole)
        if j is None:
            rows, move = self.theta_rows(points), whole.times(self._lam_move)
        else:
            rows, move = (
                -self.in_theta(self._group.rows(levels, core)),
                self._lam_move[core + levels],
            )
        shared = rows @ self.times(rows.T, method) + np.outer(move, move) * (method == "bayes")
        return covariance_root(shared + (levels[:, None] == levels) / self._group.pivots[levels])

    def responses(self, y: Floats, at: Points | None, derivative: int = 0) -> tuple[Floats, Floats]:
        fitted, found = super().responses(y, at)
        if found is fitted or at is None:
            return fitted, found
        levels, count = self._levels(self.points), len(self._group.mass)
        means = [np.bincount(levels, self.weights * row, count) / self._group.pivots for row in y]
        return fitted, found + np.array(means)[:, self._levels(at)]

    def rows(self, at: Points) -> Floats:
        levels = self._levels(self.points)
        own = (self._levels(at)[:, None] == levels) * (self.weights / self._group.pivots[levels])
        return np.asarray(super().rows(at) + own)

    def diagonal(self) -> Floats:
        return super().diagonal() + self.weights / self._group.pivots[self._levels(self.points)]

    def smoothed_products(self, other: Matrix) -> Floats:
        *core, group = self.basis(self.points).pieces
        joint = Matrix([*core, *other.pieces, group], other.size, self.threads, has_group=True)
        gram, _, _, sums = joint.gather(self.weights, None)
        assert sums is not None
        of_levels, size = sums.square(1 / self._group.pivots, self.threads), len(self._gram)
        cross = (gram - of_levels)[:size, size:]
        return np.asarray(of_levels[size:, size:] + cross.T @ self.hat_form @ cross)

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        """Mixed products of the two kinds of sums come from the squares of their total."""
        group, form, scale = self._group, self.hat_form, inner(self.weights**2, noise)
        scale = scale / float(self.weights.sum()) or 1.0  # so that neither kind swamps the other
        gram, _, _, noisy = self.basis(self.points).gather(self.weights**2 * noise / scale, None)
        assert noisy is not None
        both, inverse = noisy + group.sums, 1 / group.pivots
        gram += group.square(noisy.mass + group.pivots)
        gram += noisy.square(inverse, self.threads) - both.square(inverse, self.threads)
        whole = self.basis(self.points if at is None else at)
        levels = levels_of(whole)
        plain, own, total = (group.forms(whole, form, sums) for sums in (None, noisy, both))
        inverse, mass = inverse[levels], noisy.mass[levels]
        with_noise = own.cross - inverse * (total.own - own.own - plain.own) / 2
        with_level = inverse * (plain.cross - inverse * plain.own)
        variance = mass * inverse**2 + 2 * inverse * (with_noise - mass * with_level)
        return np.asarray(scale * (variance + group.quadratic(whole, form @ gram @ form)).clip(0))

    def column_norms(self) -> Floats:
        return self.weights * self.noise_variance(None, 1 / self.weights)

    def level_norms(self) -> Floats:
        """The `column_norms` of the map from the working response to the group's term."""
        group, form, whole = self._group, self.hat_form, self.basis(self.points)
        levels, (cross, own) = levels_of(whole), group.forms(whole, self.hat_form)
        inverse = 1 / group.pivots[levels]
        norms = group.kept[levels] * inverse * (1 - 2 * (cross - inverse * own))
        norms += group.quadratic(whole, form @ group.square(group.mass) @ form)
        return np.asarray(self.weights * norms.clip(0))

    @cached_property
    def _felt_penalty(self) -> Floats:
        """The group's penalty as theta feels it."""
        return self._reduced(self._group.square(np.full(len(self._group.mass), self._group.lam)))

    def _trace_with(self, weights: Floats) -> float:
        """The sum over the levels of weights times f'K f."""
        return float(np.einsum("ij,ij->", self.hat_form, self._group.square(weights)))

    @cached_property
    def group_df(self) -> float:
        """The group's share of the trace."""
        taken = np.einsum("ij,ij->", self._inverse, self._felt_penalty)
        return float(self._group.kept.sum() - taken)

    def trace(self) -> float:
        return super().trace() + self.group_df

    @cached_property
    def _group_shares(self) -> Floats:
        """What the group's penalty takes from the `_shares` of theta."""
        return self.posterior_times(self._felt_penalty)

    def variance_trace(self) -> float:
        group, half = self._group, self._shares() - self._group_shares
        cross = self._trace_with(group.lam * group.taken)
        return inner(group.kept, group.kept) + 2 * cross + float(np.einsum("ij,ji->", half, half))

    def level_evidence(self, j: int) -> LevelEvidence:
        return self._evidence if j == self.sums.group_term else super().level_evidence(j)

    @cached_property
    def _evidence(self) -> LevelEvidence:
        """From the factors of the core's system with the group, and without it."""
        group, effects, penalty = self._group, self._effects, self._penalty
        raised = penalty + 1e-13 * (self._without_group.diagonal() + penalty)
        with_group, without = (
            _core.Cholesky.of(gram, gram.diagonal() + raised, self.threads)
            for gram in (self._information, self._without_group)
        )
        if with_group is None or without is None:
            return LevelEvidence(*[math.nan] * 5)
        pull = self._reduce(group.sums.transposed_times(effects, self.threads))
        log_determinant = float(np.log1p(group.mass / max(group.lam, 1e-300)).sum())
        half = self._group_shares
        squared_df = inner(group.kept, group.kept) - 2 * self._trace_with(group.lam * group.kept)
        return LevelEvidence(
            inner(group.pivots * effects, effects) - inner(pull, without.solve(pull)),
            group.lam * inner(effects, effects),
            log_determinant + with_group.log_det() - without.log_det(),
            self.group_df,
            squared_df + float(np.einsum("ij,ji->", half, half)),
        )
