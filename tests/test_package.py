import re
import sys
from pathlib import Path

import pytest

import backfit as bf
from backfit import _core
from reference.processes import run


def test_a_fit_on_arrays_loads_only_numpy():
    code = (
        "import sys, numpy as np, backfit as bf\n"
        "x = np.random.default_rng(0).uniform(size=(50, 2))\n"
        "bf.smooth(*x.T).predict([0.5]); bf.gam([bf.s(0, df=3)], x, x[:, 1]).predict(x)\n"
        "print({'scipy', 'pandas', 'formulaic', 'narwhals', 'matplotlib'} & set(sys.modules))"
    )
    assert run("-c", code).strip() == "set()"


def test_eigen_comes_from_the_build_requirement():
    assert _core.eigen_version >= (3, 4, 1)


def test_demo(tmp_path):
    assert "45.04" in run("-m", "backfit.demo", str(tmp_path / "plot.png"))
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"backfit\[plot\]"):
        bf.smooth([1, 2, 3], [1, 3, 2], bf.Spline(df=2)).plot()


def test_scikit_learn_is_needed_only_by_its_adapters():
    code = (
        "import sys; sys.modules['sklearn'] = None\n"
        "from backfit import *; import backfit as bf, inspect; inspect.getmembers(bf)\n"
        "try: bf.sklearn\n"
        "except ImportError as error: print(error)"
    )
    assert "pip install 'backfit[sklearn]'" in run("-c", code)


def test_the_stub_lists_the_public_names():
    stub = Path(bf.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted([*bf.__all__, "dask", "sklearn"])


def test_datasets():
    sizes = {
        name: len(next(iter(getattr(bf.datasets, name)().values()))) for name in bf.datasets.__all__
    }
    assert sizes == {
        "co2": 444,
        "diabetes": 43,
        "election": 944,
        "hald": 13,
        "hardwood": 19,
        "kyphosis": 81,
        "reaction": 38,
        "strikes": 62,
        "travel": 840,
    }


def test_ctrl_c_reaches_native_code():
    """Left alone, the call would run for an hour."""
    code = (
        "import signal, threading, numpy as np; from backfit import _core\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); x = np.arange(2e5)\n"
        "threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()\n"
        "try: _core.spline_scores(x, np.ones(len(x)), x, np.ones(4_000_000), 2)\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    assert run("-c", code).strip() == "stopped"
