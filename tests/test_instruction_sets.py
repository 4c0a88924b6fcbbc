"""The baseline kernels agree with those that this CPU picks, which the other tests check."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from reference import kernels
from reference.processes import run


def test_baseline_kernels_agree(tmp_path):
    saved, chosen = tmp_path / "baseline.npz", kernels.results()
    assert run("-P", kernels.__file__, saved, BACKFIT_CPU="baseline").strip() == "baseline"
    with np.load(saved) as baseline:
        for name, values in chosen.items():
            assert_allclose(baseline[name], values, atol=1e-9, equal_nan=False, err_msg=name)
    sources = Path(__file__).parents[1].glob("cpp/src/*/*_kernels.cpp")
    assert {path.stem.removesuffix("_kernels") for path in sources} == set(chosen)
