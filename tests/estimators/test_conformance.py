"""scikit-learn's own checks."""

import pytest
from sklearn.utils import estimator_checks

import backfit as bf
from backfit.sklearn import GAMClassifier, GAMRegressor, SmoothRegressor

ESTIMATORS = [getattr(bf.sklearn, name)() for name in bf.sklearn.__all__]
NOT_MET = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Terms, knots and smoothness are chosen by counting rows, so a weight is not a repeat."
    )
}
SLOW_FOR_LOESS = ("check_regressors_train", "check_regressor_data_not_an_array")

# Their data are often separable, or have more columns than rows.
pytestmark = pytest.mark.filterwarnings("ignore::backfit.FitWarning")


@estimator_checks.parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check is skipped
    name = check.func.__name__
    if isinstance(estimator, SmoothRegressor) and name in SLOW_FOR_LOESS:
        estimator = SmoothRegressor(bf.Loess(span=0.75))  # A search in ten columns takes seconds.
    if name in NOT_MET:
        with pytest.raises(AssertionError, match="not equivalent to fitting with removed or"):
            check(estimator)
    else:
        check(estimator)


@pytest.mark.parametrize(
    "estimator", [GAMRegressor("s(x0, lam=0.01) + x1"), GAMClassifier("x0")], ids=repr
)
def test_weights_are_repeats_if_nothing_is_chosen(estimator):
    estimator_checks.check_sample_weight_equivalence_on_dense_data("GAM", estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names_are_checked(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
