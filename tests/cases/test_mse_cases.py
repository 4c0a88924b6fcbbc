"""Narula (1971)."""

import numpy as np
import pytest

import backfit as bf
from reference.cases import Case

MODEL = "y ~ x1 + x2 + x3 + x4"
RUNS = ["run1_n10", "run1_n15", "run1_n20", "n25", "run2_n10", "run2_n15", "run2_n20"]


def predictor(data, key, sizes=None, **settings):
    """For a key such as "subset_lambda"."""
    flags = {"subset": "subset" in key, "shrink": "lambda" in key, "ridge": "ridge" in key}
    return bf.min_mse(MODEL, data, sizes=sizes if flags["subset"] else None, **flags, **settings)


@pytest.mark.parametrize(
    "name", ["no-ridge", "thesis-ridge", "thesis-ridge-rest", "standard-ridge"]
)
def test_cement(name):
    case = Case("mse-criterion", f"hald-{name}")
    found = {
        key: predictor(case.data, key, [3, 4], raw_ridge="thesis" in name).rss
        for key in case.values
    }
    case.check(found, recomputed=name.endswith("rest"))


def test_leaving_one_out():
    case = Case("mse-criterion", "hald-leave-one-out")
    found = {key: predictor(case.data, key, [3, 4]).press for key in case.values}
    case.check(found)
    assert found == pytest.approx(case.recomputed, abs=1e-5)


@pytest.mark.parametrize("target", ["set", "average"])
def test_one_rule_for_all(target):
    case, found = Case("mse-criterion", "hald-one-rule-for-all"), {}
    for prefix, count, settings in (
        ("fixed", 13, {"target": target}),
        ("averaged", 1, {"target": "average", "predictors": "random"}),
    ):
        for key in ["subset", "lambda", "subset_lambda"] + ["ridge"] * (prefix == "fixed"):
            table, name = predictor(case.data, key, **settings).choices(), f"{prefix}_{key}"
            members = [int(term[1:]) for term in table["subset"][0].split(" + ")]
            found[name] = table["shrinkage"] if "lambda" in key else members
            found |= {
                f"{name}_subset": members,
                f"{name}_pmse": count * table["pmse"],
                f"{name}_h": table["lam"],
            }
    case.check(found)


def held_out(data, key, runs=RUNS, **settings):
    test = data[data.test == 1]
    fits = (predictor(data[data[run] == 1], key, **settings) for run in runs)
    return [np.sum((test.y - fit.predict(test)) ** 2) for fit in fits]


@pytest.mark.parametrize(
    ("name", "key", "runs"),
    [
        ("full", "ols", RUNS),
        ("lambda-fixed", "lambda", RUNS),
        ("lambda-stochastic", "lambda", RUNS[:4] + RUNS[5:]),
        ("lambda-stochastic-misprint", "lambda", RUNS[4:5]),
    ],
)
def test_grades(name, key, runs):
    case, predictors = (
        Case("mse-criterion", f"act-{name}"),
        "random" if "stochastic" in name else "fixed",
    )
    case.check(
        {"rss": held_out(case.data, key, runs, predictors=predictors)},
        recomputed="misprint" in name,
    )


@pytest.mark.parametrize(("name", "predictors"), [("fixed", "fixed"), ("stochastic", "random")])
def test_grades_by_subsets(name, predictors):
    case = Case("mse-criterion", f"act-subset-{name}")
    case.check(
        {key: held_out(case.data, key, predictors=predictors) for key in case.values},
        recomputed=True,
    )
