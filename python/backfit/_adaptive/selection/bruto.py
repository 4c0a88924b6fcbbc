"""The function that chooses terms and their smoothness together, by BRUTO."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from backfit._adaptive.selection.bruto_search import Bruto, Entry
from backfit._adaptive.selection.fit import SelectedFit
from backfit._adaptive.selection.regimens import is_open
from backfit._adaptive.selection.task import Task, candidate_names, forced_positions
from backfit._additive import FUNCTIONS, build_terms
from backfit._data.sample import read_sample
from backfit._data.settings import check_choice, check_flag, check_number, thread_count
from backfit._data.terms import PARAMETRIC_KINDS, Term
from backfit._data.warnings import announce
from backfit._families.distribution import resolve_family
from backfit._report.extras import progress_counter
from backfit._report.summary import Summary


class BrutoFit(SelectedFit):
    """The result of `bruto`: the `GamFit` of the chosen terms, with `selected` and `path`.

    Its tests and intervals take those terms and their df as given. `bootstrap` repeats the search.
    """

    def summary(self) -> Summary:
        """As `GamFit.summary`, with the length of the search and its last criterion.

        Returns
        -------
        Summary
        """
        found = super().summary()
        found.facts |= {"Steps": len(self.path) - 1, "Charged GCV": float(self.path["gcv"][-1])}
        return found


def bruto(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    max_df: float = 10,
    charge: float = 2,
    force: str | int | Sequence[str | int] | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    progress: bool = False,
    threads: int | None = None,
) -> BrutoFit:
    """Choose the terms of an additive model and their smoothness while backfitting it.

    From the constant, each step refits the one term that most lowers
    ``mean squared residual / (1 - (1 + charge * df of the terms) / n)**2``.

    Parameters
    ----------
    model : str or list of terms
        The candidates, such as ``"y ~ ."``. A numeric column or a bare ``s(x)`` is absent, linear,
        or a spline. Factors, ``linear(x)`` and other parametric terms are absent or as written.
    data, y, weights, offset, missing, threads
        As in `gam`. All models are compared on the same rows.
    max_df : float, default 10
        The most df of a spline, without the constant. With no cap, a predictor along which the
        errors are correlated, such as time, would take hundreds.
    charge : float, default 2
        What each df counts for. 1 is the plain GCV, which lets in more terms that have no effect.
    force : str or list of str, optional
        The terms that are never absent. Their smoothness is still chosen.
    progress : bool, default False
        Count the steps on the terminal. Needs tqdm.

    Returns
    -------
    BrutoFit

    Warns
    -----
    BoundaryWarning
        If a term ends with `max_df`.

    Examples
    --------
    >>> import backfit as bf
    >>> bf.bruto("log(cpeptide) ~ age + base_deficit", bf.datasets.diabetes()).selected
    ['age', 'base_deficit']
    """
    check_choice("missing", missing, ("raise", "drop", "mean"))
    max_df = check_number("max_df", max_df, 1, 200, bounds="[]")
    charge = check_number("charge", charge, 1)
    check_flag("progress", progress)
    thread_count(threads)
    sample = read_sample(model, data, y, weights, offset, missing, FUNCTIONS)
    task, specs = Task.of(sample, resolve_family("gaussian", None), False, threads), sample.terms
    are_open = [is_open(spec, sample.points) for spec in specs]
    parametric = []
    for spec, has_curve in zip(specs, are_open, strict=True):
        if not has_curve and (spec.kind not in PARAMETRIC_KINDS or spec.parts):
            raise ValueError(
                f"bruto cannot take {spec.label}: it chooses its own splines, and has no "
                "interactions. Name the column alone, or use stepwise."
            )
        parametric.append(Term("linear", spec.variables) if has_curve else spec)
    terms, forced = (
        build_terms(tuple(parametric), task.problem, False),
        forced_positions(force, specs),
    )
    entries = tuple(
        Entry(name, terms[j], max_df if are_open[j] else 1.0, j in forced)
        for j, name in enumerate(candidate_names(specs))
    )
    with progress_counter(progress, "Search", "steps") as advance:
        state = Bruto(entries, charge).run(task, advance)
    announce(state.observed.doubts)
    return BrutoFit(state)
