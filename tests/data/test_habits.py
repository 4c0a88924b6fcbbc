"""Calls from R and pyGAM are refused with what to write instead."""

import re

import pandas as pd
import pytest

import backfit as bf

DATA = bf.datasets.kyphosis()


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("s(age, k=5)", "knots="),
        ("s(age, bs='cr')", "knots="),
        ("s(age, bs='re')", "re(g)"),
        ("s(age, sp=1)", "lam="),
        ("lo(age, 0.5)", "span=0.5"),
        ("s(age, k=5, fx=TRUE)", "knots="),
        ("s(age, start)", "te(a, b)"),
        ("s(age, log(start), k=20)", "ThinPlate"),
        ("te(age, start, number)", "te takes two columns"),
        ("te(age, start, k=5)", "knots="),
        ("te(age, start, by=number)", "s(x, by=g)"),
        ("ti(age, start)", "te(a, b)"),
        ("s(age):number", "s(x, by=g)"),
        ("as.factor(number)", "factor(x)"),
        ("age + (1 | number)", "re(g)"),
        ("log(lambda)", "`lambda`"),
    ],
)
def test_formulas(terms, advice):
    with pytest.raises((TypeError, ValueError), match=re.escape(advice)):
        bf.gam(f"kyphosis ~ {terms}", DATA)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: bf.s(0, n_splines=10), "knots="),
        (lambda: bf.s(0, constraints="monotonic_inc"), "monotone="),
        (lambda: bf.s("age", "start"), "te(a, b)"),
        (lambda: bf.te(0, 1, 2), "te takes two columns"),
        (lambda: bf.s(0) + bf.s(1), "[s(x0), s(x1)]"),
        (lambda: bf.gam("start ~ age", DATA, method="REML"), "select="),
        (lambda: bf.gam("start ~ age", DATA, select=True), "shrink=True"),
        (lambda: bf.gam(formula="start ~ age", data=DATA), "model="),
        (lambda: bf.smooth(DATA["age"], DATA["start"], df=4), "Spline(df="),
        (lambda: bf.cox("Surv(age, kyphosis) ~ start", DATA), "event="),
        (lambda: bf.cox("age ~ start + strata(number)", DATA, event="kyphosis"), "strata="),
    ],
)
def test_calls(call, advice):
    with pytest.raises((TypeError, ValueError), match=re.escape(advice)):
        call()


def test_a_constant_expression_is_still_a_df():
    fit = bf.gam("start ~ s(age, sqrt(9))", DATA)
    assert fit.terms[0].df == pytest.approx(3)


def test_files_and_their_readers(tmp_path):
    path = tmp_path / "spine.csv"
    pd.DataFrame(DATA).to_csv(path)
    for name in (path, str(path)):
        with pytest.raises(TypeError, match="Read a file first"):
            bf.gam("start ~ age", name)
    with pd.read_csv(path, chunksize=50) as reader, pytest.raises(TypeError, match="the function"):
        bf.gam("start ~ age", reader)
    fit = bf.gam("start ~ age", lambda: pd.read_csv(path, chunksize=50))
    assert fit.coef == pytest.approx(bf.gam("start ~ age", DATA).coef)
