"""What the estimators share: reading the inputs, passing on the settings, and the tags."""

from __future__ import annotations

from typing import Any, Self

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from backfit._data.frames import Frame
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit.sklearn._inputs import read_features, read_target, read_weights
from backfit.sklearn._terms import check_right_side


class Adapter(BaseEstimator):
    """All its parameters but `model` and `extrapolate` go to the wrapped function as they are."""

    missing: str

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame or 2-D array
            Columns without names are called x0, x1, and so on.
        y : array_like
            The response.
        sample_weight : array_like, optional
            The `weights` of the wrapped function: precisions, or for a classifier trials. A row of
            weight 0 is left out.

        Returns
        -------
        self
        """
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        settings = self.get_params(deep=False)
        check_right_side(settings.pop("model", None))
        rule = settings.pop("extrapolate", "extend")
        check_choice("extrapolate", rule, ("extend", "constant", "raise"))
        data = read_features(self, X, is_training=True)
        size = Frame(data).size
        y, weights = read_target(y, size), read_weights(sample_weight, size)
        self._fit(data, y, weights, settings)
        return self

    def _fit(self, data: Any, y: Any, weights: Floats | None, settings: dict[str, Any]) -> None:
        raise NotImplementedError

    def _read_new(self, X: Any) -> Any:
        check_is_fitted(self)
        return read_features(self, X, is_training=False)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "mean"  # "drop" has no prediction for NaN
        return tags


class Regressor(RegressorMixin, Adapter):
    """An adapter that predicts the mean."""

    fit_: Any

    def predict(self, X: Any) -> Floats:
        """Predict the mean.

        Parameters
        ----------
        X : data frame or 2-D array
            With the columns of the training data, in the same order.

        Returns
        -------
        numpy.ndarray
        """
        return self._predict(self._read_new(X))

    def _predict(self, new: Any) -> Floats:
        mean: Floats = self.fit_.predict(new, extrapolate=self.extrapolate)
        return mean
