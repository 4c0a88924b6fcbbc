"""The terms of a fitted model, as users see them."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from backfit._additive import blind_dispersion
from backfit._data.settings import check_choice, nearest
from backfit._data.types import Floats, read_only
from backfit._smoothers.tree import Tree

if TYPE_CHECKING:
    from backfit._data.queries import Query
    from backfit._gam.additive_fit import AdditiveFit


class FittedTerm:
    """One term of a fitted model, on the scale of the link."""

    __slots__ = ("_fit", "_index")

    def __init__(self, fit: AdditiveFit, index: int) -> None:
        self._fit, self._index = fit, index

    @property
    def name(self) -> str:
        """The term's label."""
        return self._fit._state.terms[self._index].label

    @property
    def values(self) -> Floats:
        """The term at each row, centred under the final working weights."""
        return read_only(self._values(self._fit._training))

    @property
    def partial_residuals(self) -> Floats:
        """The term plus the working residuals."""
        return read_only(self.values + self._fit.residuals_of("working"))

    @property
    def df(self) -> float:
        """The degrees of freedom of the term by itself, without the constant: a line has 1."""
        return self._fit._effects.dfs[self._index]

    @property
    def edf(self) -> float:
        """The term's share of the model's `df`. The shares and the intercept add up to that.

        It is less than `df` where other terms can fit part of this one.
        """
        return self._fit._effects.df_shares[self._index]

    @property
    def smoother(self) -> Any:
        """The smoother with its parameter filled in, or None if the term is not a plain one."""
        return self._fit._effects.layout.fitted_smoother(self._index, self._fit._state.solution)

    @property
    def lam(self) -> Any:
        """The smoothing parameter of a penalized term, else None.

        It is an array if there are several: for each level of `by` or margin of `te`, and after
        each curve's or surface's own, that of `shrink`.
        """
        estimate = self._fit._state.solution.bases.get(self._index)
        if estimate is None:
            is_lam = self.smoother is not None and self.smoother._parameter == "lam"
            return self.smoother._value if is_lam else None
        lams = np.concatenate(estimate.lams)
        return float(lams[0]) if len(lams) == 1 else lams

    @property
    def concurvity(self) -> float:
        """The share of this term that the others could fit in its place, from 0 to 1."""
        return self._fit._term_tests.concurvity(self._index)

    @property
    def p_effect(self) -> float:
        """The p-value for the term having no effect at all."""
        return self._test(only_nonlinear=False)

    @property
    def p_nonlinear(self) -> float:
        """The p-value for a smooth term being straight (flat; for `te`, bilinear), else NaN."""
        return self._test(only_nonlinear=True)

    def predict(self, new: Any = None, *, extrapolate: str = "extend") -> Floats:
        """The term at new rows.

        Parameters
        ----------
        new, extrapolate
            As in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        return self._values(self._fit._term_query(new, extrapolate))

    def se(
        self, new: Any = None, method: str | None = None, *, extrapolate: str = "extend"
    ) -> Floats:
        """Standard errors of the centred term.

        Parameters
        ----------
        new, method, extrapolate
            As in `GamFit.se`.

        Returns
        -------
        numpy.ndarray
        """
        query = self._fit._term_query(new, extrapolate)
        return np.asarray(np.sqrt(self._fit.dispersion * self._variance(query, method)))

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals for the centred term.

        Parameters
        ----------
        new, level, method, extrapolate
            As in `GamFit.interval`.
        kind : {"confidence", "simultaneous"}, default "confidence"
            At each point, or at all of them at once.
        seed : int, default 0
            For the simulation behind a simultaneous band.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "simultaneous"))
        query = self._fit._term_query(new, extrapolate)
        values, variance = self._values(query), self._variance(query, method)
        if kind == "simultaneous":
            return self._fit._band(self._index, query, values, variance, method, level, seed)
        return self._fit._limits(values, variance, level)

    def _values(self, query: Query) -> Floats:
        return query.collect(lambda points: self._fit._effects.values(self._index, points))

    def _variance(self, query: Query, method: str | None) -> Floats:
        chosen = self._fit._method(method)
        return query.collect(
            lambda points: self._fit._effects.variance(self._index, points, chosen)
        )

    def _test(self, only_nonlinear: bool) -> float:
        fit = self._fit
        if math.isnan(fit.dispersion):
            return math.nan
        # When the fit is perfect, rounding error must not pass for an effect.
        extent = fit._operator.extent
        noise = 1e-15 * extent.eta.size + 1e-11 * extent.eta.span
        dispersion = max(fit.dispersion, extent.mass / extent.rows * noise**2)
        if isinstance(self.smoother, Tree) and fit._state.terms[self._index].is_tuned:
            is_free = not (fit._knows_dispersion or fit._is_resistant)
            dispersion = max(dispersion, blind_dispersion(fit._effects) if is_free else 0)
        return fit._term_tests.p_value(self._index, only_nonlinear, dispersion, fit._scale_df)

    def __repr__(self) -> str:
        return f"<FittedTerm: {self.name}, {self.df:.4g} df>"


class FittedTerms:
    """The terms of a fit: ``terms[0]``, ``terms["s(age, df=3)"]`` or ``terms["age"]``."""

    __slots__ = ("_fit",)

    def __init__(self, fit: AdditiveFit) -> None:
        self._fit = fit

    def __len__(self) -> int:
        return len(self._fit._state.terms)

    def __iter__(self) -> Iterator[FittedTerm]:
        return (FittedTerm(self._fit, j) for j in range(len(self)))

    def __getitem__(self, key: int | str) -> FittedTerm:
        if isinstance(key, str):
            return FittedTerm(self._fit, self._find(key))
        if not -len(self) <= operator.index(key) < len(self):
            raise IndexError(f"There are {len(self)} terms, so there is no term {key}.")
        return FittedTerm(self._fit, key % len(self))

    def _find(self, key: str) -> int:
        terms = self._fit._state.terms
        labels = [term.label for term in terms]
        predictors = [":".join(e.variable.name for e in t.encoders) for t in terms]
        short = [
            f"{label.partition('(')[0]}({x.replace(':', ',')})"
            for label, x in zip(labels, predictors, strict=True)
        ]

        def plain(text: str) -> str:
            return text.replace(" ", "").replace("`", "").replace("^", "**")

        if key in labels:
            return labels.index(key)
        for names in (labels, short, predictors):
            found = [j for j, name in enumerate(names) if plain(name) == plain(key)]
            if len(found) == 1:
                return found[0]
        raise KeyError(f"{key!r} does not name one of the terms {labels}.{nearest(key, labels)}")

    def __repr__(self) -> str:
        return repr(list(self))
