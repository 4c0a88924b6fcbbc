"""Adaptive regression splines as an estimator."""

from __future__ import annotations

from typing import Any

from backfit._adaptive.mars.mars import mars
from backfit._data.types import Floats
from backfit.sklearn._base import Regressor


class MARSRegressor(Regressor):
    """Multivariate adaptive regression splines, fitted by `backfit.mars`.

    Parameters
    ----------
    model : str or list of columns, optional
        The candidate predictors: the right side of a formula, or names or positions. By default
        all columns.
    missing, family, link, degree, max_terms, max_steps, min_gain, cost
        As in `backfit.mars`.
    spacing, end_span, prune, cubic, threads
        As in `backfit.mars`.

    Attributes
    ----------
    fit_ : MarsFit
        The fit, with its hinges, summary and plots.
    n_features_in_, feature_names_in_
        As in `GAMRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from backfit.sklearn import MARSRegressor
    >>> X = np.arange(41.0)[:, None]
    >>> MARSRegressor().fit(X, np.maximum(X[:, 0] - 10, 0)).fit_.coef_names
    ['Intercept', '(x0-10)+']
    """

    def __init__(
        self,
        model: Any = None,
        *,
        missing: str = "raise",
        family: Any = "gaussian",
        link: Any = None,
        degree: int = 1,
        max_terms: int | None = None,
        max_steps: int | None = None,
        min_gain: float = 0.0,
        cost: float = 3.0,
        spacing: int | None = None,
        end_span: int | None = None,
        prune: bool = True,
        cubic: bool = False,
        threads: int | None = None,
    ) -> None:
        self.model = model
        self.missing = missing
        self.family = family
        self.link = link
        self.degree = degree
        self.max_terms = max_terms
        self.max_steps = max_steps
        self.min_gain = min_gain
        self.cost = cost
        self.spacing = spacing
        self.end_span = end_span
        self.prune = prune
        self.cubic = cubic
        self.threads = threads

    def _fit(self, data: Any, y: Any, weights: Floats | None, settings: dict[str, Any]) -> None:
        model = range(self.n_features_in_) if self.model is None else self.model
        self.fit_ = mars(model, data, y, weights=weights, **settings)

    def _predict(self, new: Any) -> Floats:
        mean: Floats = self.fit_.predict(new)
        return mean
