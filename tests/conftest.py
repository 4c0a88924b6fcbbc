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


def pytest_collection_finish():
    """Each full collection would otherwise walk all the imported libraries."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_sessionfinish(session):
    """With the outside cases at hand, nothing has a reason to skip."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("BACKFIT_CASES") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
