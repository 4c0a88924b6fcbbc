"""Generalized additive models as estimators."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_expit, logit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from backfit._data.columns import first_row
from backfit._data.convert import to_column
from backfit._data.types import Floats
from backfit._gam.fit import GamFit
from backfit._gam.gam import gam
from backfit.sklearn._base import Adapter, Regressor
from backfit.sklearn._terms import Training


class GAMRegressor(Regressor):
    """A generalized additive model, fitted by `backfit.gam`.

    Parameters
    ----------
    model : str or list of terms, optional
        The right side of a formula, such as ``"s(age) + sex"``, or terms such as
        ``[bf.s(0), bf.factor(1)]``. By default a numeric column gets a spline, or with two values a
        line; text, categories and booleans get a factor; and a constant column is left out. With
        few rows or many columns the splines are simpler. If there are about as many columns as
        rows, MARS chooses among them, with a warning.
    family, link, missing, select, shrink, robust, sigma, cut
        As in `backfit.gam`.
    df_rule, backfitting, exact, progress, threads
        As in `backfit.gam`.
    extrapolate : {"extend", "constant", "raise"}, default "extend"
        As in `GamFit.predict`.

    Attributes
    ----------
    fit_ : GamFit
        The fit, with its summary, intervals and plots.
    n_features_in_, feature_names_in_
        The number of columns of X, and their names if it had any.

    Examples
    --------
    >>> import numpy as np
    >>> from backfit.sklearn import GAMRegressor
    >>> X = np.column_stack([np.linspace(0, 6, 100), np.arange(100) % 2])
    >>> regressor = GAMRegressor().fit(X, np.sin(X[:, 0]) + np.cos(np.arange(100) ** 2))
    >>> [term.name for term in regressor.fit_.terms]
    ['s(x0)', 'x1']
    """

    def __init__(
        self,
        model: Any = None,
        *,
        family: Any = "gaussian",
        link: Any = None,
        missing: str = "raise",
        select: str = "reml",
        shrink: bool = False,
        robust: bool = False,
        sigma: float | None = None,
        cut: float = 1.345,
        df_rule: str = "final",
        backfitting: str = "modified",
        exact: bool = False,
        progress: bool = False,
        threads: int | None = None,
        extrapolate: str = "extend",
    ) -> None:
        self.model = model
        self.family = family
        self.link = link
        self.missing = missing
        self.select = select
        self.shrink = shrink
        self.robust = robust
        self.sigma = sigma
        self.cut = cut
        self.df_rule = df_rule
        self.backfitting = backfitting
        self.exact = exact
        self.progress = progress
        self.threads = threads
        self.extrapolate = extrapolate

    def _fit(self, data: Any, y: Any, weights: Floats | None, settings: dict[str, Any]) -> None:
        model = Training(data, y, weights).additive_terms() if self.model is None else self.model
        self.fit_ = gam(model, data, y, weights=weights, **settings)


class GAMClassifier(ClassifierMixin, Adapter):
    """An additive logistic model, fitted by `backfit.gam` with the binomial family.

    With three or more classes, each is fitted against the rest, and the probabilities are divided
    by their sum.

    Parameters
    ----------
    model, extrapolate
        As in `GAMRegressor`. The default splines have ``shrink=True``, which keeps them finite
        where the classes can be separated.
    link, missing, select, shrink, robust, sigma, cut
        As in `backfit.gam`.
    df_rule, backfitting, exact, progress, threads
        As in `backfit.gam`.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The sorted labels of the rows that have any weight.
    fits_ : list of GamFit
        One for each class; with two classes, just that of the second.
    fit_ : GamFit
        That one fit, if there are two classes.
    n_features_in_, feature_names_in_
        As in `GAMRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> import backfit as bf
    >>> data = bf.datasets.kyphosis()
    >>> X = np.column_stack([data["age"], data["start"]])
    >>> classifier = bf.sklearn.GAMClassifier("s(x0, df=3) + s(x1, df=3)").fit(X, data["kyphosis"])
    >>> round(classifier.fit_.deviance, 2)
    50.35
    """

    def __init__(
        self,
        model: Any = None,
        *,
        link: Any = None,
        missing: str = "raise",
        select: str = "reml",
        shrink: bool = False,
        robust: bool = False,
        sigma: float | None = None,
        cut: float = 1.345,
        df_rule: str = "final",
        backfitting: str = "modified",
        exact: bool = False,
        progress: bool = False,
        threads: int | None = None,
        extrapolate: str = "extend",
    ) -> None:
        self.model = model
        self.link = link
        self.missing = missing
        self.select = select
        self.shrink = shrink
        self.robust = robust
        self.sigma = sigma
        self.cut = cut
        self.df_rule = df_rule
        self.backfitting = backfitting
        self.exact = exact
        self.progress = progress
        self.threads = threads
        self.extrapolate = extrapolate

    def _fit(self, data: Any, y: Any, weights: Floats | None, settings: dict[str, Any]) -> None:
        if (is_missing := to_column(y, "y").missing()) is not None:
            raise ValueError(f"y has no class in row {first_row(is_missing)}. Remove that row.")
        check_classification_targets(y)
        classes = np.unique(y if weights is None else y[weights > 0])
        if len(classes) < 2:
            raise ValueError(
                f"The rows to fit have one class, {classes.tolist()[0]!r}. A classifier needs two."
            )
        self.classes_ = classes
        fits = []
        for label in classes[1:] if len(classes) == 2 else classes:
            model, events = self.model, y == label
            if model is None:
                model = Training(data, events, weights).additive_terms(is_binary=True)
            fits.append(gam(model, data, events, family="binomial", weights=weights, **settings))
        self.fits_ = fits
        if len(classes) == 2:
            self.fit_ = self.fits_[0]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fits_")

    def decision_function(self, X: Any) -> Floats:
        """The log odds of each class against the rest, whatever the link.

        Parameters
        ----------
        X : data frame or 2-D array
            With the columns of the training data, in the same order.

        Returns
        -------
        numpy.ndarray
            A column for each class; with two classes, a vector for the second.
        """
        new = self._read_new(X)
        odds = [_log_odds(fit, new, self.extrapolate) for fit in self.fits_]
        return odds[0] if len(odds) == 1 else np.column_stack(odds)

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of `predict_proba`, which stays finite where that rounds to 0."""
        odds = self.decision_function(X)
        odds = np.column_stack([-odds, odds]) if odds.ndim == 1 else odds
        logs = log_expit(odds)
        logs -= logs.max(axis=1, keepdims=True)
        return np.asarray(logs - np.log(np.exp(logs).sum(axis=1, keepdims=True)))

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities at the rows of X, with a column for each of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Any:
        """The most probable class at each row of X."""
        odds = self.decision_function(X)
        if (is_unknown := np.isnan(odds if odds.ndim == 1 else odds.sum(axis=1))).any():
            raise ValueError(
                f"X has a missing value in row {first_row(is_unknown)}, so it has no class. "
                'Fill it in, or fit with missing="mean".'
            )
        return self.classes_[(odds > 0).astype(int) if odds.ndim == 1 else odds.argmax(axis=1)]


def _log_odds(fit: GamFit, new: Any, extrapolate: str) -> Floats:
    if fit._distribution.link == "logit":
        return fit.predict(new, scale="link", extrapolate=extrapolate)
    limits = np.finfo(float)
    chance = fit.predict(new, extrapolate=extrapolate).clip(limits.tiny, 1 - limits.epsneg)
    return np.asarray(logit(chance))
