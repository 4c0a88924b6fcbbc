import functools
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backfit as bf

HERE = Path(__file__).parents[1] / "cases" / "data"
BUNDLED = {
    "diabetes.csv": bf.datasets.diabetes,
    "hald.csv": bf.datasets.hald,
    "hardwood.csv": bf.datasets.hardwood,
    "reaction.csv": bf.datasets.reaction,
    "kyphosis81.csv": bf.datasets.kyphosis,
    "kyphosis83.csv": functools.partial(bf.datasets.kyphosis, outliers=True),
}


class Case:
    def __init__(self, topic, name):
        folder, found = HERE, _index(HERE / f"{topic}.json").get(name)
        if found is None:
            if "BACKFIT_CASES" not in os.environ:
                pytest.skip("needs the outside cases; set BACKFIT_CASES")
            folder = Path(os.environ["BACKFIT_CASES"]) / topic
            found = _index(folder / "expected.json")[name]
        self.values, self.tol = found["values"], found["tol"]
        self.recomputed = found.get("recomputed", found.get("computed"))
        self.status = found.get("status")
        if found["data"] in BUNDLED:
            self.data = pd.DataFrame(BUNDLED[found["data"]]())
        elif found["data"]:
            self.data = pd.read_csv(folder / found["data"])

    def check(self, found, ignore=(), *, recomputed=False):
        """Every value of the case must be found, except those named in `ignore`."""
        for key, expected in (self.recomputed if recomputed else self.values).items():
            if key not in ignore:
                value = found[key]() if callable(found[key]) else found[key]
                tol = self.tol[key] if isinstance(self.tol, dict) else self.tol
                np.testing.assert_allclose(value, expected, rtol=0, atol=tol, err_msg=key)


def rows(values, *numbers):
    """The cases count rows from 1."""
    return np.asarray(values)[np.array(numbers) - 1]


@functools.cache
def _index(path):
    if not path.exists():
        return {}
    cases = json.loads(path.read_text())
    return {case["id"]: case for case in (cases["cases"] if isinstance(cases, dict) else cases)}
