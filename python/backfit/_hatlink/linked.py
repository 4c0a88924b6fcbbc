"""What a mixed fit holds, and how it serves the statistics that all fits share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.encoders import Identity
from backfit._data.queries import Query, new_query, numeric_inputs, training_query
from backfit._data.sample import Reader
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, inner
from backfit._data.variables import Points
from backfit._data.warnings import announce
from backfit._hatlink.operator import LinkOperator
from backfit._hatlink.procedure import Link
from backfit._inference.fit import Fit
from backfit._inference.operator import Operator
from backfit._inference.resampling import Observed
from backfit._linear.fit import LinearFit
from backfit._linear.lm import LeastSquares, LeastSquaresFit
from backfit._linear.model import LinearData
from backfit._linear.solved import LinearState
from backfit._smoothers.fit import SmoothFit
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.scatterplot import Predictors, Scatterplot
from backfit._smoothers.smoothed import SmoothState


class LinkState(NamedTuple):
    """All that a mixed fit holds."""

    link: Link
    idle: Points | None
    search: Any = None  # of a fit that chose its regressors


class LinkedFit(Fit):
    """A `Link`, with the data that it came from."""

    _state: LinkState

    @property
    def mix(self) -> float:
        """The share of the smoother, from 0 for least squares to 1."""
        return self._link.mix

    @property
    def smoother(self) -> Any:
        """The smoother, with its parameter filled in."""
        return self._link.parts.outcome.smoother

    @cached_property
    def parametric(self) -> LinearFit:
        """The fit by least squares alone."""
        data, model = self._data, self._data.model
        reader = model.reader.only(encoder.variable for encoder in model.encoders)
        own = LinearData(
            model._replace(reader=reader), data.points, data.observed, data.thread_setting
        )
        solution = self._link.parts.solution
        return LeastSquaresFit(LinearState(own, self._state.idle, LeastSquares(), solution))

    @cached_property
    def smooth(self) -> SmoothFit:
        """The smooth of the response less any offset, or in the residual form, of the residuals."""
        (parts, _, regressors, settings), query = self._link, self._training
        x, names = regressors.matrix(query.points), tuple(regressors.names) or ("1",)
        kind_of = {
            e.variable.name: getattr(query.points.columns[e.variable], "kind", "number")
            for e in regressors.encoders
            if isinstance(e, Identity)
        }
        predictors = Predictors(
            names,
            self._reader.width is None,
            tuple(kind_of.get(name, "number") for name in names),
            tuple((float(column.min()), float(column.max())) for column in as_matrix(x).T),
            self._reader.missing,
        )
        idle_x, idle_y, name = None, None, self._data.model.response
        if query.idle is not None:
            given = (
                self.parametric.residuals if parts.is_residual else self.response - query.offsets()
            )
            idle_x, idle_y = regressors.matrix(query.idle), given[query.rows.idle]
        observed = Observed(parts.outcome.data.row_y, self._data.w, query.rows, idle_y, ())
        plot = Scatterplot(
            x, observed, idle_x, predictors, "residual" if parts.is_residual else name
        )
        given_as = settings.smoother, settings.is_exact, self._data.thread_setting
        return SmoothFit(SmoothState.of(plot, parts.outcome, *given_as))

    @cached_property
    def df(self) -> float:
        """The degrees of freedom of the fit, tr H. A straight line has 2."""
        return float(self._link.parts.df(self.mix))

    @cached_property
    def df_var(self) -> float:
        """The degrees of freedom of the variance, tr HH'."""
        parts, mix = self._link.parts, self.mix
        return parts.p + (mix and mix * (2 * (parts.extra_df - parts.free_df) + mix * parts.gap_df))

    @property
    def dispersion(self) -> float:
        """The error variance that standard errors use, rss / df_resid. `sigma2` is the other."""
        return self.rss / self._scale_df if self._scale_df else math.nan

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant and any offset."""
        return self.parametric.null_deviance

    @cached_property
    def press(self) -> float:
        """The weighted squared error of each row when both parts leave it out, summed."""
        return inner(self._weights * self._deleted_errors, self._deleted_errors)

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        return self._link.parts.outcome.smoothed.site_map.approximation

    @property
    def _link(self) -> Link:
        return self._state.link

    @property
    def _data(self) -> LinearData:
        return self._link.parts.data

    @property
    def _reader(self) -> Reader:
        return self._data.model.reader

    @cached_property
    def _observed(self) -> Observed:
        return self._data.observed._replace(doubts=self._link.doubts)

    @property
    def _label(self) -> str:
        return f"{self._data.model.formula}, mix {self.mix:.3g} of {self.smoother!r}"

    @property
    def _chose_smoothness(self) -> bool:
        return self._link.settings.is_chosen

    @property
    def _scale_df(self) -> float:
        return self.df_resid if self.df_resid > 1e-10 * self.n else 0.0

    @cached_property
    def _operator(self) -> Operator[Points]:
        return LinkOperator(self._link) if self.mix else self.parametric._operator

    @cached_property
    def _errors(self) -> Floats:
        return self._link.errors

    @cached_property
    def _fitted(self) -> Floats:
        return self._observed.y - self._errors

    @property
    def _idle_fitted(self) -> Floats | None:
        query, idle = self._training, self._observed.rows.idle
        if idle is None or query.idle is None:
            return None
        at_idle = query.rows.spread(self._fitted, self._total(query.idle)) + query.offsets()
        return at_idle[idle]

    @cached_property
    def _deleted_errors(self) -> Floats:
        parts = self._link.parts
        return parts.deleted - self.mix * parts.deleted_gap if self.mix else parts.deleted

    def _without(self, rows: Ints) -> tuple[Floats, Floats, float]:
        move = self._link.parts.move_without(self.parametric._operator, rows, self.mix)
        lost = self._operator.without(rows, self._errors[rows], with_trace=True)[1]
        return (self._errors + move)[rows], move, lost

    @property
    def _deletion_note(self) -> str | None:
        if not self.mix:
            return None
        own = "each part predicts a row without it; the other rows are taken to move by H"
        return "; ".join(filter(None, [own, self.approximation]))

    @property
    def _encoders(self) -> list[Any]:
        return [*self._data.model.encoders, *self._link.regressors.encoders]

    @cached_property
    def _training(self) -> Query:
        data = self._data
        return training_query(
            self._reader, self._encoders, data.points, self._state.idle, data.observed.rows
        )

    def _query(
        self, new: Any, scale: str = "response", offset: Any = None, extrapolate: str = "extend"
    ) -> Query:
        check_choice("scale", scale, ("response", "link"))
        query = new_query(self._reader, self._encoders, self._training, new, offset, extrapolate)
        if query.is_new:
            announce(self.parametric._estimability.doubts(query.points))
        return query

    def _total(self, points: Points) -> Floats:
        parts, mix, regressors, _ = self._link
        linear = self.parametric._total(points)
        if not mix:
            return linear
        site_map, curves = parts.outcome.smoothed
        smooth = parts.outcome.data.centre + site_map.evaluate(curves, regressors.matrix(points))[0]
        return np.asarray((1 if parts.is_residual else 1 - mix) * linear + mix * smooth)

    def _mean(self, query: Query) -> Floats:
        return query.collect(self._total) + query.offsets() if query.is_new else self.fitted.copy()

    def _variance(self, query: Query, method: str | None) -> Floats:
        """Over the dispersion."""
        if method is not None:
            check_choice("method", method, ("frequentist", "jackknife", "leverage"))
        if method != "leverage":
            own = self._data.points
            return query.collect(lambda at: self._unit_variance(None if at is own else at, method))
        if query.is_new:
            raise ValueError('method="leverage" is defined at the rows of the data only.')
        return query.rows.spread(self._leverage.clip(0) / self._weights)

    def _at_mix(self, mix: float) -> Self:
        link = self._link._replace(mix=mix, settings=self._link.settings._replace(mix=mix))
        return type(self)(self._state._replace(link=link))

    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        query = self._query(new)
        return query.points, query.rows.spread

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        return type(self)(LinkState(self._link.again(rows, y), None))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        points = source._data.points.take(rows)
        offset = self._reader.offset(points)
        return self._total(points) + (0 if offset is None else offset)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return numeric_inputs(self._link.regressors.raw, self._data.points)
