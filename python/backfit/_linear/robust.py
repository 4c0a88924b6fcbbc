"""Linear fits that resist outliers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice, check_count, check_number, check_seed
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.warnings import ConvergenceWarning
from backfit._inference.scale import drawn_in
from backfit._linear.exact_fits import least_absolute, least_median
from backfit._linear.model import LinearData, Solution, read_linear
from backfit._linear.reweighting import Stage, Whitened
from backfit._linear.robust_fit import Resisted, RobustFit

_CUTS = {"huber": 1.345, "bisquare": 4.685}
_MOST_STEPS = 1000
_MOST_SUBSETS = 100_000_000


def robust(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    method: str = "huber",
    cut: float | None = None,
    iterations: int | None = None,
    start: str | None = None,
    bounded: str | None = None,
    rank: int | None = None,
    subsets: int = 3000,
    seed: int | None = 0,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> RobustFit:
    """Fit a linear model that outliers cannot pull far.

    The first two methods reweight by ``u = e / scale``. The scale is the residuals' median absolute
    deviation from their median, over 0.6745, and is found anew at each step.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`. Residuals count times the root of their weight.
    method : {"huber", "bisquare", "lar", "lms"}, default "huber"
        Huber's weights ``min(1, cut / |u|)``; the bisquare ``(1 - (u / cut)**2)**2``, which drops
        gross outliers; least absolute residuals; or least median of squares, which alone resists
        outliers in x but is imprecise.
    cut : float, optional
        By default 1.345 for Huber and 4.685 for the bisquare: 95% efficiency under normal errors.
    iterations : int, optional
        Stop after exactly this many weighted fits; by default at convergence.
    start : {"ols", "huber", "lar", "lms"}, optional
        The first fit; by default "ols" for Huber, and "huber" for the bisquare.
    bounded : {"studentized", "deleted", "weights"}, optional
        Also bound the influence of rows with a high leverage h: divide u by ``sqrt(1 - h)`` or by
        ``1 - h``, or multiply the weight by ``sqrt(1 - h)``.
    rank : int, optional
        LMS minimizes the squared residual of this rank; by default ``n // 2 + 1``.
    subsets : int, default 3000
        LMS tries the fits through this many sets of rows. A line through up to 500 rows is exact.
    seed : int or None, default 0
        For those sets.

    Returns
    -------
    RobustFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.robust("log(cpeptide) ~ age + base_deficit", bf.datasets.diabetes())
    >>> int((fit.robust_weights < 1).sum())
    8
    """
    check_choice("method", method, ("huber", "bisquare", "lar", "lms"))
    own = {"cut": cut, "iterations": iterations, "start": start, "bounded": bounded}
    if method not in _CUTS and (
        given := [name for name, value in own.items() if value is not None]
    ):
        raise ValueError(f"{given[0]} is for Huber's weights and the bisquare, not for {method!r}.")
    if rank is not None and "lms" not in (method, start):
        raise ValueError("rank is for least median of squares.")
    settings = _Robust(
        method,
        _CUTS.get(method, 0) if cut is None else check_number("cut", cut, 0, bounds="()"),
        None if iterations is None else check_count("iterations", iterations, 0, 10**6),
        check_choice(
            "start",
            start or ("huber" if method == "bisquare" else "ols"),
            ("ols", "huber", "lar", "lms"),
        ),
        None
        if bounded is None
        else check_choice("bounded", bounded, ("studentized", "deleted", "weights")),
        None if rank is None else check_count("rank", rank, 1),
        check_count("subsets", subsets, 1, _MOST_SUBSETS),
        int(np.random.default_rng(check_seed(seed)).integers(2**62)),
    )
    linear, idle = read_linear(model, data, y, weights, offset, missing, threads)
    if rank is not None and rank > len(linear.y):
        raise ValueError(f"rank is {rank}, but there are only {len(linear.y)} rows.")
    return RobustFit._solve(linear, idle, settings)


class _Robust(NamedTuple):
    name: str
    cut: float
    iterations: int | None
    start: str
    bounded: str | None
    rank: int | None
    subsets: int
    seed: int

    @property
    def stages(self) -> list[Stage]:
        if self.name not in _CUTS:
            return []
        first = [(True, _CUTS["huber"], _MOST_STEPS, 1e-9)] if self.start == "huber" else []
        limits = (_MOST_STEPS, 1e-9) if self.iterations is None else (self.iterations, 0.0)
        return [*first, (self.name == "huber", self.cut, *limits)]

    @property
    def is_plain(self) -> bool:
        """Whether the core can do it all, starting from least squares."""
        return self.name in _CUTS and self.start in ("ols", "huber") and self.bounded is None

    def solve(self, data: LinearData) -> Solution:
        """Only the side of a gross outlier counts, so one that would swamp the sums is moved in."""
        y = data.observed.y
        if self.iterations is not None or (near := drawn_in(y)) is y:
            return self._solve(data)
        tame, excess = data.resampled(None, near), y - near
        solution, is_moved = self._solve(tame), excess != 0
        found, root = solution.detail, 1 if data.w is None else np.sqrt(data.w)
        if (
            (np.sign(excess) * root * solution.errors)[is_moved]
            <= (100 + 2 * self.cut) * found.scale
        ).any():
            return self._solve(data)
        errors = solution.errors + excess
        found.shares[is_moved] *= solution.errors[is_moved] / errors[is_moved]
        if self.name == "lar":
            found = found._replace(criterion=float(np.abs(root * errors).sum()))
        return solution._replace(errors=errors, detail=found, level=tame.level)

    def _solve(self, data: LinearData) -> Solution:
        own, projector, threads = Whitened.of(data), data.basis.projector(), data.threads
        size = len(own.y) if own.counted is None else int(own.counted.sum())
        z, criterion, note = None, math.nan, None
        if len(own.q) and "lar" in (self.name, self.start):
            z = least_absolute(own, threads)
        elif len(own.q) and "lms" in (self.name, self.start):
            has_constant = data.model.has_intercept and (data.w is None or np.ptp(data.w) == 0)
            rank = self.rank or max(size // 2 + 1, min(len(own.q) + 1, size))
            z, criterion, note = least_median(
                own, rank, bool(has_constant), self.subsets, self.seed, threads
            )
        divisor = multiplier = None
        if self.bounded is not None:
            slack = (1 - np.einsum("ij,ij->j", own.q, own.q)).clip(1e-6)
            divisor = {"studentized": np.sqrt(slack), "deleted": slack}.get(self.bounded)
            multiplier = np.sqrt(slack) if self.bounded == "weights" else None
        z, shares, scale, steps, converged = _core.fit_robust(
            own.q, own.y, own.counted, divisor, multiplier, z, self.stages, own.rounding, threads
        )
        errors = data.y - projector.combine(z)
        sizes = np.abs(errors * own.root)
        if self.name == "lar":
            criterion, shares = float(sizes.sum()), _capped(np.median(sizes) + own.rounding, sizes)
        elif self.name == "lms":  # Rousseeuw and Leroy (1987), section 5.1
            scale = 1.4826 * (1 + 5 / max(size - len(z), 1)) * math.sqrt(criterion)
            shares = (sizes <= 2.5 * scale + 100 * own.rounding) * 1.0
        doubts = data.model.aliasing(projector.is_aliased)
        if not converged:
            doubts += (
                ConvergenceWarning(
                    f"The robust fit did not converge in {steps} steps. Try another start."
                ),
            )
        detail = Resisted(
            shares,
            scale,
            steps,
            criterion if self.name not in _CUTS else math.nan,
            divisor,
            multiplier,
            note,
        )
        return Solution(projector.to_coef @ z, errors, projector, doubts, detail, converged)


def _capped(top: float, sizes: Floats) -> Floats:
    return np.asarray(np.divide(top, sizes, out=np.ones(len(sizes)), where=sizes > top))
