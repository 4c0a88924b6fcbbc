"""A smoother, alone or mixed with a linear model, as an estimator."""

from __future__ import annotations

from typing import Any, Self

from backfit._data.frames import Frame
from backfit._data.types import Floats
from backfit._hatlink.hatlink import hatlink
from backfit._hatlink.settings import Rules1987
from backfit._smoothers.base import Smoother
from backfit._smoothers.smooth import smooth
from backfit.sklearn._base import Regressor
from backfit.sklearn._terms import Training, names_of

_PREFIX = "smoother__"


class _WithSmoother(Regressor):
    smoother: Any

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those like ``smoother__df`` give a changed copy of the smoother."""
        own = {
            k.removeprefix(_PREFIX): params.pop(k) for k in list(params) if k.startswith(_PREFIX)
        }
        super().set_params(**params)
        if own and not isinstance(self.smoother, Smoother):
            raise ValueError(
                f"{_PREFIX}{next(iter(own))} needs a smoother, such as smoother=bf.Kernel()."
            )
        if own:
            self.smoother = self.smoother._replace(**own)
        return self


class SmoothRegressor(_WithSmoother):
    """A smoother of y on all columns of X at once, fitted by `backfit.smooth`.

    The columns must be numeric. For more than three or four, `GAMRegressor` usually does better.

    Parameters
    ----------
    smoother : Smoother, optional
        By default ``Spline()``, or for several columns ``Loess()``, on the columns that vary; if
        they are too many, MARS chooses among them, with a warning. A search can vary the settings
        of a given smoother as ``smoother__df`` and so on.
    missing, exact, threads
        As in `backfit.smooth`.
    extrapolate : {"extend", "constant", "raise"}, default "extend"
        As in `SmoothFit.predict`.

    Attributes
    ----------
    fit_ : SmoothFit
        The fit, with its summary, intervals and plots.
    n_features_in_, feature_names_in_
        As in `GAMRegressor`.

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.diabetes()
    >>> regressor = bf.sklearn.SmoothRegressor(bf.Spline(df=5))
    >>> round(regressor.fit(data["age"][:, None], data["cpeptide"]).fit_.df, 6)
    5.0
    """

    def __init__(
        self,
        smoother: Smoother | None = None,
        *,
        missing: str = "raise",
        exact: bool = False,
        threads: int | None = None,
        extrapolate: str = "extend",
    ) -> None:
        self.smoother = smoother
        self.missing = missing
        self.exact = exact
        self.threads = threads
        self.extrapolate = extrapolate

    def _fit(self, data: Any, y: Any, weights: Floats | None, settings: dict[str, Any]) -> None:
        self._kept: list[str] | None = None
        if self.smoother is None:
            training = Training(data, y, weights)
            kept = training.regressors(training.features())
            self._kept = names_of(kept) if 0 < len(kept) < self.n_features_in_ else None
        self.fit_ = smooth(self._narrowed(data), y, weights=weights, **settings)

    def _predict(self, new: Any) -> Floats:
        return super()._predict(self._narrowed(new))

    def _narrowed(self, data: Any) -> Any:
        frame = Frame(data, "X")
        return data if self._kept is None else {name: frame.raw(name) for name in self._kept}


class HatlinkRegressor(_WithSmoother):
    """A linear model mixed with a smoother, fitted by `backfit.hatlink`.

    Parameters
    ----------
    model : str or list of terms, optional
        The right side of a formula, such as ``"poly(x, 2) + z"``, or terms. By default a line or a
        factor for each column that varies. If they are too many for the rows or for the smoother,
        MARS chooses among them, with a warning.
    smoother : Smoother, optional
        As in `backfit.hatlink`. A search can vary its settings as ``smoother__df`` and so on.
    missing, mix, form, regressors, df_bounds, joint, rules, exact, threads
        As in `backfit.hatlink`.
    extrapolate : {"extend", "constant", "raise"}, default "extend"
        As in `HatlinkFit.predict`.

    Attributes
    ----------
    fit_ : HatlinkFit
        The fit, with its mix, summary, intervals and plots.
    n_features_in_, feature_names_in_
        As in `GAMRegressor`.

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.hardwood()
    >>> regressor = bf.sklearn.HatlinkRegressor("poly(x0, 2)")
    >>> round(regressor.fit(data["hardwood"][:, None], data["strength"]).fit_.mix, 2)
    0.63
    """

    def __init__(
        self,
        model: Any = None,
        *,
        missing: str = "raise",
        smoother: Smoother | None = None,
        mix: str | float = "cp3",
        form: str = "direct",
        regressors: Any = None,
        df_bounds: tuple[float, float] | None = None,
        joint: bool = False,
        rules: Rules1987 | None = None,
        exact: bool = False,
        threads: int | None = None,
        extrapolate: str = "extend",
    ) -> None:
        self.model = model
        self.missing = missing
        self.smoother = smoother
        self.mix = mix
        self.form = form
        self.regressors = regressors
        self.df_bounds = df_bounds
        self.joint = joint
        self.rules = rules
        self.exact = exact
        self.threads = threads
        self.extrapolate = extrapolate

    def _fit(self, data: Any, y: Any, weights: Floats | None, settings: dict[str, Any]) -> None:
        model = self.model
        if model is None:
            training = Training(data, y, weights)
            features = training.features()
            model = names_of(features)
            if self.regressors is None:
                kept = training.regressors(features)
                settings["regressors"] = names_of(kept) or [0]  # It cannot do without one.
        self.fit_ = hatlink(model, data, y, weights=weights, **settings)
