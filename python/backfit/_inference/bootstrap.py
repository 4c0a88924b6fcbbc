"""The bootstrap (Efron and Tibshirani 1993; Kutner et al. 2005, section 11.5)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._data.settings import check_choice, check_count, check_flag, check_number, thread_count
from backfit._data.types import Floats, Ints, read_only, weighted_mean
from backfit._data.warnings import FitWarning, announce
from backfit._inference.estimate import Frozen
from backfit._inference.influence import fitted_positions
from backfit._inference.matrices import check_entries
from backfit._inference.resampling import (
    MOST_RESAMPLES,
    Refittable,
    Statistic,
    mapper,
    refit_or_fail,
    statistics_table,
    take,
)
from backfit._inference.scale import counted_rows
from backfit._report.extras import progress_counter
from backfit._report.summary import Summary


class _Plan(NamedTuple):
    """All that fixes the resamples."""

    fit: Refittable
    kind: str
    resamples: int
    seed: Any
    indices: Ints | None
    threads: int | None

    def batches(self) -> Iterator[tuple[Ints | None, Floats | None]]:
        """Matrices of rows, or of responses."""
        fit, rng = self.fit, np.random.default_rng(self.seed)
        step = min(max(2_000_000 // len(fit._fitted), 4), 100)
        pool, root = self._pool() if self.kind == "fixed" else (np.empty(0), np.empty(0))
        for first in range(0, self.resamples, step):
            size = min(step, self.resamples - first)
            given = None if self.indices is None else self.indices[first : first + size]
            if self.kind == "parametric":
                yield None, fit._simulate(rng, size)
            elif self.kind == "random":
                yield fit._draw_rows(rng, size) if given is None else given, None
            else:
                rows = (
                    rng.integers(0, len(pool), (size, len(root)), np.int32)
                    if given is None
                    else given
                )
                yield None, fit._fitted + pool[rows] / root

    def _pool(self) -> tuple[Floats, Floats]:
        """The scaled residuals to draw from, and the roots of the weights."""
        fit, (y, w) = self.fit, self.fit._observed[:2]
        root = np.ones(len(y)) if w is None else np.sqrt(w)
        # Rows of next to no weight have residuals that say nothing about the noise.
        pool = (root * (y - fit._fitted))[counted_rows(root**2) | (self.indices is not None)]
        return pool - (0 if fit._is_resistant else pool.mean()), root


def bootstrap(
    fit: Any,
    statistic: Callable[[Any], Any] | None = None,
    *,
    new: Any = None,
    kind: str = "random",
    resamples: int = 1000,
    indices: Any = None,
    seed: int | None = 0,
    progress: bool = False,
    threads: int | None = None,
) -> Bootstrap:
    """Repeat a fit on resampled data: its weights, its smoothness and its choice of terms too.

    Parameters
    ----------
    fit
        The result of any fitting function. The coding of its terms is kept.
    statistic : callable, optional
        From a fit to a number or an array; it may be called on several threads. By default `coef`,
        or for a fit that has none, the fit at the rows of the data.
    new : optional
        In place of `statistic`: the predictions at these points.
    kind : {"random", "fixed", "parametric"}, default "random"
        Draw whole rows, or matched sets; or keep X, and add to the fit its own residuals drawn at
        random, which are centred unless the fit is robust, and not enlarged; or keep X, and draw
        responses from the fitted distribution.
    resamples : int, default 1000
        Standard errors need some 200, and intervals 1,000. At most a million.
    indices : array_like, optional
        The rows of each resample, as a row of a matrix, in place of random ones.
    seed : int or None, default 0
        For the resamples.
    progress : bool, default False
        Count the resamples on the terminal. Needs tqdm.
    threads : int, optional
        By default the usable cores, capped by ``OMP_NUM_THREADS``. It does not affect the result.

    Returns
    -------
    Bootstrap

    Warns
    -----
    FitWarning
        If some resamples fail. They are counted, and left out.

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.robust("log(cpeptide) ~ age + base_deficit", bf.datasets.diabetes())
    >>> lower, upper = bf.bootstrap(fit, kind="fixed").interval()
    """
    measure = Statistic(fit, statistic, new)
    count = check_count("resamples", resamples, 2, MOST_RESAMPLES)
    check_choice("kind", kind, ("random", "fixed", "parametric"))
    if kind == "fixed" and not fit._has_additive_errors:
        raise ValueError('The errors of this family do not add to the mean. Use kind="parametric".')
    if indices is not None:
        indices = fitted_positions(indices, fit._observed.rows, "indices")
        if kind == "parametric" or indices.shape[1:] != (len(fit._fitted),) or len(indices) == 0:
            raise ValueError(
                f"indices must be a matrix with {len(fit._fitted)} columns, and kind must be "
                '"random" or "fixed".'
            )
        count = len(indices)
    seed = None if seed is None else check_count("seed", seed, 0)
    check_entries(count, len(measure.estimate))
    plan = _Plan(fit, kind, count, np.random.SeedSequence(seed).entropy, indices, threads)
    workers, found = thread_count(threads), list[Any]()
    with (
        mapper(workers, len(fit._fitted)) as run,
        progress_counter(check_flag("progress", progress), "Bootstrap", "resamples") as advance,
    ):
        for rows, y in plan.batches():
            pairs = (
                [(one, None) for one in rows]
                if rows is not None
                else [(None, one) for one in np.asarray(y)]
            )
            quick = fit._quick_coef(rows, y, workers) if measure.is_coef else None
            if quick is None:
                found += run(lambda pair: measure.of_refit(*pair), pairs)
            else:  # The slow way tells why one failed.
                has_failed = np.isnan(quick).any(axis=1)
                found += [
                    measure.of_refit(*p) if bad else c
                    for p, c, bad in zip(pairs, quick, has_failed, strict=True)
                ]
            for _ in pairs if advance else ():
                advance()  # type: ignore[misc]
    failures = Counter(one for one in found if isinstance(one, str))
    text = f"{failures.total()} of {count} resamples failed"
    text += f", most often with: {failures.most_common(1)[0][0]}" if failures else ""
    if failures.total() == count:
        raise ValueError(text)
    announce([FitWarning(text)] if failures else [])
    values = np.array([one for one in found if not isinstance(one, str)])
    estimate = measure.estimate.reshape(measure.shape)
    return Bootstrap(
        _State(
            plan,
            estimate,
            values.reshape(len(values), *measure.shape),
            measure.names,
            dict(failures),
        )
    )


class _State(NamedTuple):
    plan: _Plan
    estimate: Floats
    replicates: Floats
    names: Sequence[Any]
    failures: dict[str, int]


class Bootstrap(Frozen):
    """The result of `bootstrap`. Its arrays have the shape of the statistic."""

    _state: _State

    @property
    def estimate(self) -> Floats:
        """The statistic of the fit itself."""
        return read_only(self._state.estimate)

    @property
    def replicates(self) -> Floats:
        """The statistic of each resample that did not fail, along the first axis."""
        return read_only(self._state.replicates)

    @property
    def failed(self) -> int:
        """The number of resamples that failed."""
        return sum(self._state.failures.values())

    @property
    def failures(self) -> dict[str, int]:
        """How many failed for each reason."""
        return dict(self._state.failures)

    @property
    def se(self) -> Any:
        """The standard deviation of the replicates."""
        return (
            self.replicates.std(axis=0, ddof=1)
            if len(self.replicates) > 1
            else self.estimate * np.nan
        )

    @property
    def bias(self) -> Any:
        """Their mean less the estimate."""
        return self.replicates.mean(axis=0) - self.estimate

    @property
    def cov(self) -> Floats:
        """Their covariance matrix."""
        check_entries(self.estimate.size, self.estimate.size)
        return np.atleast_2d(
            np.cov(self.replicates.reshape(len(self.replicates), -1), rowvar=False)
        )

    def interval(self, level: float = 0.95, method: str = "reflection") -> tuple[Any, Any]:
        """Confidence intervals.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.
        method : {"reflection", "percentile"}, default "reflection"
            The quantiles of the replicates mirrored about the estimate, which is also called the
            basic interval; or those quantiles themselves.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        tail = (1 - check_number("level", level, 0, 1, bounds="()")) / 2
        low, high = np.quantile(self.replicates, [tail, 1 - tail], axis=0)
        if check_choice("method", method, ("reflection", "percentile")) == "percentile":
            return low, high
        return 2 * self.estimate - high, 2 * self.estimate - low

    def prediction_error(self, *, drop_extrapolated: bool = False) -> float:
        """The .632 estimate of the mean squared error, or mean deviance, of new observations.

        It is 0.368 times the fit's own error plus 0.632 times that of each resample's fit on the
        rows that it lacks. The resamples are fitted again for this.

        Parameters
        ----------
        drop_extrapolated : bool, default False
            Pass over rows that lie beyond a resample's range in some predictor.

        Returns
        -------
        float
        """
        plan, is_dropped = self._state.plan, check_flag("drop_extrapolated", drop_extrapolated)
        if plan.kind != "random":
            raise ValueError(
                'The .632 estimate needs rows that are left out, so use kind="random".'
            )
        fit, w = plan.fit, plan.fit._observed.weights
        own = weighted_mean(fit._losses(np.arange(len(fit._fitted)), fit._fitted), w)
        inputs, size = fit._numeric_inputs if is_dropped else [], len(fit._fitted)

        def error_outside(rows: Ints) -> float:
            is_out = np.bincount(rows, minlength=size) == 0
            for x in inputs:
                is_out &= ~((x < np.fmin.reduce(x[rows])) | (x > np.fmax.reduce(x[rows])))
            out = np.flatnonzero(is_out)
            try:
                means = refit_or_fail(fit, rows, None)._predict_rows(fit, out)
            except (ValueError, np.linalg.LinAlgError):
                return np.nan
            return weighted_mean(fit._losses(out, means), take(w, out)) if len(out) else np.nan

        with mapper(thread_count(plan.threads), size) as run:
            errors = np.concatenate(
                [run(error_outside, list(np.asarray(rows))) for rows, _ in plan.batches()]
            )
        if np.isnan(errors).all():
            raise ValueError("No resample left out a row that its fit can predict.")
        return float(own + 0.632 * (np.nanmean(errors) - own))

    def summary(self) -> Summary:
        """A report with the bias, standard error and 95% reflection interval of each value.

        Returns
        -------
        Summary
        """
        state = self._state
        facts = {"Resamples": state.plan.resamples, "Failed": self.failed}
        notes = [
            f"{count} failed: {reason}" for reason, count in Counter(state.failures).most_common(5)
        ]
        title = f"Bootstrap ({state.plan.kind}) of {state.plan.fit!r}"
        return Summary(title, facts, {"statistics": statistics_table(self, state.names)}, notes)

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.replicates)} resamples, {self.failed} failed>"
