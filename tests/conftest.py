import gc
import os

# Test workers share the cores, where the idle threads of BLAS would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:  # So would ours. The tests of threads ask for theirs.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(1990)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


# The costliest cases of tests whose other cases always run.
SLOW = (
    "test_inference_at_large_n_takes_linear_memory[supersmoother]",
    "test_terms_with_no_effect_are_seldom_significant[lo(c, d)]",
    "test_terms_with_no_effect_are_seldom_significant[term(c, Bins())]",
    "test_binning_in_two_predictors[cloud-Loess(span=0.8, degree=2, robust=1)]",
    "test_binning_in_two_predictors[square-Loess(span=0.8, degree=2, robust=1)]",
    "test_a_million_rows_against_extended_precision[lognormal]",
    "test_binning_of_many_rows[Loess(span=0.1)-0]",
    "test_fit_and_inference[Custom(laplace, parameter=2)-3-several-blocks]",
    "test_a_search_on_bins_finds_the_minimum[Kernel-outlier-cv]",
    "test_tests_hold_their_level_at_fixed_df[term(b, RunningLine(span=0.5))]",
    "test_bootstrap[bp]",
)


def pytest_collection_modifyitems(config, items):
    if not os.environ.get("BACKFIT_SLOW"):
        config.hook.pytest_deselected(items=[item for item in items if item.name in SLOW])
        items[:] = [item for item in items if item.name not in SLOW]


def pytest_collection_finish():
    """Each full collection would otherwise walk all the imported libraries."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_sessionfinish(session):
    """With the outside cases at hand, nothing has a reason to skip."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("BACKFIT_CASES") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
