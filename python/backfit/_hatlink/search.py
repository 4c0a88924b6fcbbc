"""The choice of regressors by HATLINK fits."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.columns import Numbers
from backfit._data.encoders import Identity, Levels
from backfit._data.rows import RowMap
from backfit._data.sample import Sample
from backfit._data.settings import check_choice, check_flag, check_number, thread_count
from backfit._data.terms import Term
from backfit._data.types import Floats, Ints
from backfit._data.warnings import announce
from backfit._hatlink.fit import HatlinkFit
from backfit._hatlink.lack_of_fit import Test, f_star, overall, rss_of
from backfit._hatlink.linked import LinkState
from backfit._hatlink.procedure import Link, link, merged_repeats
from backfit._hatlink.regressors import Regressors, raw_columns, read_with_regressors
from backfit._hatlink.settings import Settings, check_settings
from backfit._inference.criteria import ratio
from backfit._linear.model import learn_linear
from backfit._report.extras import progress_counter
from backfit._report.summary import Summary
from backfit._report.table import Table
from backfit._smoothers.base import Smoother

_MOST_FOR_SUBSETS = 10
_Chosen = tuple[Identity | Levels, ...]


def hatlink_search(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    method: str = "sequential",
    criterion: str = "press",
    alpha: float = 0.05,
    interactions: bool = False,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    smoother: Smoother | None = None,
    mix: str | float = "cp3",
    form: str = "direct",
    exact: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> HatlinkSearchFit:
    """Choose among the regressors of a model, where their effects may not have its form.

    A regressor is a column of the data. Its terms and its place in the smoother go with it.

    Parameters
    ----------
    model : str or list of terms
        The largest model, with an intercept.
    data, y, weights, offset, missing, smoother, mix, form, exact, threads
        As in `hatlink`.
    method : {"sequential", "stepwise", "subsets"}, default "sequential"
        "sequential" adds regressors by the F* between the fits with and without each. "stepwise"
        fits the current residuals on each candidate, and adds it by that fit's overall F. "subsets"
        compares the fits of all sets, of up to 10 regressors.
    criterion : {"press", "cp", "adj_r2"}, default "press"
        For "subsets". Cp takes its variance from the largest fit.
    alpha : float, default 0.05
        For the other two: the p-value, by the F law, that a regressor must reach to enter.
    interactions : bool, default False
        For "stepwise": smooth on the candidate together with the regressors that have entered.
    progress : bool, default False
        Count the fits in a progress bar.

    Returns
    -------
    HatlinkSearchFit

    Examples
    --------
    >>> import backfit as bf
    >>> bf.hatlink_search("fraction ~ time + temp", bf.datasets.reaction()).selected
    ['temp', 'time']
    """
    check_choice("method", method, ("sequential", "stepwise", "subsets"))
    check_choice("criterion", criterion, ("press", "cp", "adj_r2"))
    if check_flag("interactions", interactions) and method != "stepwise":
        raise ValueError('interactions is for method="stepwise". The others always allow for them.')
    settings = check_settings(smoother, mix, form, None, False, exact)
    thread_count(threads)
    sample, regressors = read_with_regressors(model, data, y, weights, offset, missing, None)
    if not sample.has_intercept:
        raise ValueError("The search starts from a constant, so the model needs an intercept.")
    if method == "subsets" and len(regressors.raw) > _MOST_FOR_SUBSETS:
        raise ValueError(
            f"There are {len(regressors.raw)} regressors, and the limit for all subsets is "
            f'{_MOST_FOR_SUBSETS}. Use method="sequential".'
        )
    alpha = check_number("alpha", alpha, 0, 1, bounds="()")
    search = _Search(
        sample, regressors.raw, settings, method, criterion, alpha, interactions, threads
    )
    with progress_counter(check_flag("progress", progress), "Search", "fits") as advance:
        state = search.run(advance)
    announce(state.link.doubts)
    return HatlinkSearchFit(state)


_Fitter = Callable[..., Link]


class _Search(NamedTuple):
    sample: Sample
    candidates: _Chosen
    settings: Settings
    method: str
    criterion: str
    alpha: float
    has_interactions: bool
    threads: int | None

    def run(self, advance: Callable[[], object] | None = None) -> LinkState:
        def fit(*given: Any) -> Link:
            if advance:
                advance()
            return self._fit(*given)

        chosen, path = (self._subsets if self.method == "subsets" else self._forward)(fit)
        return LinkState(fit(chosen), self.sample.idle, (self, path))

    def _fit(
        self, chosen: _Chosen, smoothed: _Chosen | None = None, y: Floats | None = None
    ) -> Link:
        """The model's terms in the chosen regressors alone."""
        sample, names = self.sample, {encoder.variable.name for encoder in chosen}
        terms = tuple(term for term in sample.terms if names >= set(raw_columns([term])))
        own = chosen if smoothed is None else smoothed
        reader = sample.reader.only(
            [*(v for t in terms for v in t.reads()), *(e.variable for e in own)]
        )
        if y is not None:
            sample, reader = sample._replace(response=Numbers(y)), reader._replace(offsets=())
        data = learn_linear(sample._replace(terms=terms, reader=reader), self.threads)
        return link(data, Regressors(own, own), self.settings)

    def _subsets(self, fit: _Fitter) -> tuple[_Chosen, Table]:
        sizes = range(len(self.candidates) + 1)
        sets = [own for size in sizes for own in itertools.combinations(self.candidates, size)]
        names = ("mix", "df", "rss", "dispersion", "r2", "adj_r2", "press")
        fits = (HatlinkFit(LinkState(fit(own), None)) for own in sets)
        rows = np.array([[getattr(one, name) for name in names] for one in fits])
        columns = dict(zip(names, rows.T, strict=True))
        misfit = ratio(columns["rss"], columns["dispersion"][-1])
        columns["cp"] = misfit + 2 * columns["df"] - self.sample.points.size
        values = columns[self.criterion] * (-1 if self.criterion == "adj_r2" else 1)
        if np.isnan(values).all():
            raise ValueError(
                f"criterion={self.criterion!r} is undefined for every set of regressors."
            )
        floor = 1e-20 * columns["rss"][0] if self.criterion == "press" else -np.inf
        order = np.argsort(np.maximum(values, floor), kind="stable")  # Of exact fits, the smallest.
        labels = np.array([_names(own) for own in sets])
        table = {"regressors": labels, "size": np.array([len(own) for own in sets]), **columns}
        return sets[order[0]], Table({k: v[order] for k, v in table.items()}, "Sets of regressors")

    def _forward(self, fit: _Fitter) -> tuple[_Chosen, Table]:
        """Each step tries every candidate, and takes the one with the least p-value."""
        chosen: _Chosen = ()
        current, rows = fit(chosen), list[dict[str, Any]]()
        while rest := [one for one in self.candidates if one not in chosen]:
            tried = [self._try(fit, current, chosen, one) for one in rest]
            ranks = [(np.nan_to_num(t.p_value, nan=2), -t.statistic) for _, t in tried]
            best = ranks.index(min(ranks))
            enters = ranks[best][0] <= self.alpha and not current.parts.is_exact
            for k, (found, test) in enumerate(tried):
                row = {
                    "step": len(chosen) + 1,
                    "regressor": rest[k].variable.name,
                    "mix": found.mix,
                }
                row |= test.columns()
                if self.method == "stepwise":
                    row["p_nonlinear"] = f_star(found).p_value
                rows.append(row | {"entered": enters and k == best})
            if not enters:
                break
            chosen, current = (*chosen, rest[best]), tried[best][0]
        return chosen, Table({key: [row[key] for row in rows] for key in rows[0]}, "Steps")

    def _try(
        self, fit: _Fitter, current: Link, chosen: _Chosen, candidate: Identity | Levels
    ) -> tuple[Link, Test]:
        """A step counts as at least one df, since the smoother may lose what the regressor adds."""
        if self.method == "stepwise":
            found = fit(
                (candidate,),
                (*chosen, candidate) if self.has_interactions else None,
                current.errors,
            )
            return found, overall(found).counted_in_full()
        found = fit((*chosen, candidate))
        rss, df = rss_of(current), current.parts.df(current.mix)
        own, own_df = rss_of(found), found.parts.df(found.mix)
        return found, Test.of(rss - own, max(own_df - df, 1), own, found.parts.n - own_df)

    def resampled(self, rows: Ints | None, y: Floats) -> _Search:
        """`y` is for all rows. Repeats of a row become its weight."""
        w = self.sample.weights
        if rows is not None:
            rows, w = merged_repeats(rows, w)
            y = y[rows]
        sample = self.sample._replace(
            points=self.sample.points.take(rows),
            response=Numbers(y),
            weights=w,
            rows=RowMap(len(y)),
            idle=None,
            idle_response=None,
            doubts=[],
        )
        return self._replace(sample=sample, threads=1)


def _names(chosen: _Chosen) -> str:
    return ", ".join(encoder.variable.name for encoder in chosen) or "(none)"


class HatlinkSearchFit(HatlinkFit):
    """The result of `hatlink_search`: the fit on the chosen regressors.

    Its tests and intervals take those as given. `bootstrap` repeats the search.
    """

    @property
    def selected(self) -> list[str]:
        """The chosen regressors, in the order of entry if there is one."""
        return [encoder.variable.name for encoder in self._link.regressors.encoders]

    @property
    def path(self) -> Table:
        """Every set from best to worst, or every candidate's test at each step.

        Under "stepwise", ``p_nonlinear`` is that of F*, for the candidate's terms being enough.
        """
        path: Table = self._state.search[1]
        return path

    def summary(self, *, runs: int | None = None, seed: int | None = 0) -> Summary:
        """As `HatlinkFit.summary`, with the path of the search.

        Parameters
        ----------
        runs, seed
            As there.

        Returns
        -------
        Summary
        """
        found = super().summary(runs=runs, seed=seed)
        found.tables["path"] = self.path
        return found

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        y = self._observed.y if y is None else y
        return type(self)(self._state.search[0].resampled(rows, y).run())
