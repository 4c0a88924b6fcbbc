"""Estimators for scikit-learn's pipelines, searches and cross-validation.

Each wraps one function of backfit, takes its settings under the same names, and keeps its fit as
the attribute ``fit_``. They need the extra ``backfit[sklearn]``.
"""

from backfit._report.extras import import_extra as _import_extra

_import_extra("sklearn", "sklearn")

from backfit.sklearn._gam import GAMClassifier, GAMRegressor  # noqa: E402
from backfit.sklearn._mars import MARSRegressor  # noqa: E402
from backfit.sklearn._smoothing import HatlinkRegressor, SmoothRegressor  # noqa: E402

__all__ = ["GAMClassifier", "GAMRegressor", "HatlinkRegressor", "MARSRegressor", "SmoothRegressor"]
