"""Seeded formulas. BACKFIT_FUZZ=100 runs a hundred times as many."""

import builtins
import dis
import operator
import os
import random
import re
import warnings

import numpy as np
import pytest
from formulaic.parser import DefaultFormulaParser
from numpy.testing import assert_allclose

import backfit as bf
from backfit._data.formula import parse_formula

ROUNDS = int(os.environ.get("BACKFIT_FUZZ", "1"))
# Python reads the micro sign as a mu, and the last three are stand-ins that the parser uses.
NUMERIC = ["a", "b", "x.1", "\u00b5", "\u03bc", "a b", "class", "TRUE", "(", "v0", "v1", "_quoted0"]
RNG = np.random.default_rng(0)
DATA = {name: RNG.uniform(0.5, 2, 40) for name in [*NUMERIC, "y"]}
DATA["g"] = np.resize(["p)", "it's", "`a`^"], 40)

UNARY = {"abs": np.abs, "np.tanh": np.tanh, "cos": np.cos, "sqrt": np.sqrt, "log": np.log}
LEARNED = {"center": lambda x: x - x.mean(), "scale": lambda x: (x - x.mean()) / x.std(ddof=1)}
BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
ORDERS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


def column(r):
    name = r.choice(NUMERIC)
    is_plain = name not in ("a b", "class", "TRUE", "(") and r.random() < 0.8
    return (name if is_plain else f"`{name}`"), DATA[name]


def truth(r, depth):
    kind = r.randrange(4 if depth else 2)
    if kind == 0:
        level = str(r.choice(DATA["g"]))
        return f"(g == {level!r})", DATA["g"] == level
    if kind == 1:
        (a, x), (b, y), symbol = column(r), column(r), r.choice(list(ORDERS))
        return f"({a} {symbol} {b})", ORDERS[symbol](x, y)
    (a, x), (b, y) = truth(r, depth - 1), truth(r, depth - 1)
    return (f"({a} & ~{b})", x & ~y) if kind == 2 else (f"({a} | {b})", x | y)


def number(r, depth):
    """An expression, and its value by numpy."""
    kind = r.randrange(7) if depth else 0
    if kind == 0:
        return column(r)
    (a, x), (b, y) = number(r, depth - 1), number(r, depth - 1)
    if kind == 1:
        name = r.choice(list(UNARY))
        return f"{name}({a})", UNARY[name](x)
    if kind == 2:
        name, (a, x) = r.choice(list(LEARNED)), column(r)
        return f"{name}({a})", LEARNED[name](x)
    if kind == 3:
        test, flags = truth(r, 2)
        return f"ifelse({test}, {a}, {b})", np.where(flags, x, y)
    if kind == 4:
        return f"(-{a} ^ 2 + 1.5 * pmax({b}, 1))", -(x**2) + 1.5 * np.maximum(y, 1)
    symbol = r.choice(list(BINARY))
    return f"({a} {symbol} {b})", BINARY[symbol](x, y)


def terms(r, depth, atom):
    if not depth or r.random() < 0.15:
        return atom(r)
    a, b = terms(r, depth - 1, atom), terms(r, depth - 1, atom)
    forms = [f"{a} + {b}", f"({a}) * ({b})", f"({a}):{b}", f"{a} * {b}", f"{a} - {b}"]
    return r.choice([*forms, f"({atom(r)} / ({b}))", f"({a} + {atom(r)})^{r.randint(1, 3)}"])


def test_expressions_agree_with_numpy():
    r, compared = random.Random(1), 0
    for _ in range(150 * ROUNDS):
        with np.errstate(all="ignore"):
            text, values = number(r, 3)
        formula = r.choice(["I({}) ~ 1", "{{{}}} ~ 1"]).format(text)
        if not np.isfinite(values).all():
            with pytest.raises(ValueError, match="undefined in row"):
                bf.lm(formula, DATA)
        elif 1e-50 < np.abs(values).max() < 1e50:
            assert_allclose(bf.lm(formula, DATA).response, values, rtol=1e-12, err_msg=formula)
            compared += 1
    assert compared > 100 * ROUNDS


def test_operators_agree_with_formulaic():
    r = random.Random(2)
    for _ in range(100 * ROUNDS):
        text = "y ~ " + terms(r, 3, lambda r: r.choice("abcde")) + r.choice(["", "- 1", "+ 0"])
        model = parse_formula(text, (), (), {})
        found = ["1"] * model.has_intercept + [term.label for term in model.terms]
        assert found == list(map(str, DefaultFormulaParser().get_terms(text).rhs)), text


CALLS = """
s(@) s(@,df=#) s(@,knots=#) s(@,lam=#) s(@,by=g) s(@,rank=#) s(@,cyclic=#) lo(@,span=#)
lo(@,b,df=#) lo(@,degree=#) te(@,b,knots=#) te(@,b,df=#) re(g,lam=#) poly(@,#) bs(@,df=#) ns(@,#)
bs(@,knots=#) bs(@,5,degree=#) ns(@,3,spacing=#) C(g,reference=#) cut(@,#) cut(@,3,right=#) I(@^#)
offset(@) scale(#) I(@+cut(#,2)) log(I(#)) I(g==#) s(#) s(@,by=#) term(@,#) term(#,Spline(df=3))
term(@,Bins(count=#)) term(@,Polynomial(degree=#)) term(@,Kernel(bandwidth=#)) {@*#}
term(@,Tree(leaves=#)) term(@,Twice(#)) term(@,NearestNeighbors(k=#)) @ @ @ g
"""
VALUES = f"""
3 4 0.5 0 -1 1e9 1e300 1e999 9**9**9 0/0 None TRUE 'p' b'p' 1j ... [] [1,1.5] [[1]] [None]
c(1,x=2) ['a'] (3,4) a s(a) Spline() {"9" * 400}
"""
JUNK = [
    *"()[]{}`'\"\\~+-*/:^|&%.,=#@$;01 \n\t\0\u00b2\u2212\u0301\u202e\ud800\U0001f600",
    *("**", "%in%", "^99999999", "~ .", "lambda:", ".__class__", "[x for x in a]", "*a", "**a"),
    *("(z:=1)", " if a else ", " in ", " not ", "f'{a}'", "await ", "df=3,", "Q(ran())", "ran()"),
]


def call(r):
    values = VALUES.split()[: 3 if r.random() < 0.3 else None]
    text = r.choice(CALLS.split()).replace("#", r.choice(values))
    return text.replace("@", number(r, r.random() < 0.3)[0])


def mutated(r, text):
    at = r.randrange(len(text) + 1)
    span = text[at : at + r.randint(1, 6)]
    new = r.choice(["", r.choice(JUNK), r.choice(JUNK) + span, span * r.choice([2, 300])])
    return text[:at] + new + text[at + len(span) :]


@pytest.fixture
def ran(monkeypatch):
    """A function that any evaluated code could reach. It lists its calls."""
    calls = []
    monkeypatch.setattr(builtins, "ran", lambda: calls.append(1), raising=False)
    return calls


def is_refused(formula):
    """Either a finite fit, or an error that the package worded itself."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.FitWarning)
            assert np.isfinite(bf.gam(formula, DATA).fitted).all(), formula
    except (ValueError, TypeError) as error:
        trace = error.__traceback__
        while trace.tb_next:
            trace = trace.tb_next
        assert trace.tb_frame.f_code.co_code[trace.tb_lasti] == dis.opmap["RAISE_VARARGS"], formula
        assert trace.tb_frame.f_globals["__name__"].startswith("backfit."), formula
        assert len(str(error)) < 1000 + 2 * len(formula), formula
        assert not re.search(r"' object|unhashable|operand|<lambda>|float\(\)", str(error)), formula
        return True
    return False


def test_any_text_gives_a_fit_or_a_clear_error(ran):
    r, refused = random.Random(3), []
    for _ in range(600 * ROUNDS):
        with np.errstate(all="ignore"):
            formula = (
                r.choice(["y", "log(y)", "scale(y)"]) + " ~ " + terms(r, r.random() < 0.3, call)
            )
        for _ in range(r.choice([0, 0, 1, 1, 3])):
            formula = mutated(r, formula)
        refused.append(is_refused(formula))
    assert 0.5 < np.mean(refused) < 0.95
    assert not ran


@pytest.mark.parametrize("function", ["Q", "scale", "center", "C", "bs", "poly", "I", "np.log"])
def test_the_response_cannot_run_code(function, ran):
    assert is_refused(f"{function}(ran()) ~ a")
    assert is_refused(f"{{{function}(y, ran())}} ~ .")
    assert not ran


HUGE = {
    "sum": "I(" + "a + " * 2000 + "a)",
    "signs": "I(" + "-" * 2000 + "a)",
    "calls": "abs(" * 190 + "a" + ")" * 190,
    "tuples": "s(a, df=" + "(" * 190 + "1" + ",)" * 190 + ")",
    "brackets": "I(" + "(" * 5000 + "a" + ")" * 5000 + ")",
    "dots": "I(a" + ".b" * 2000 + ")",
    "power": "(" + "+".join(f"x{j}" for j in range(200)) + ")^50",
    "crossing": "*".join(f"x{j}" for j in range(60)),
    "powers": "((x1+x2+x3+x4+x5+x6+x7+x8+x9+x10+x11)^11)^11",
    "digits": "I(a * 0x" + "f" * 9000 + ")",
}


@pytest.mark.parametrize("name", HUGE)
def test_huge_formulas_are_refused(name):
    with pytest.raises(ValueError, match=r"limit|Cannot read|too large") as error:
        bf.gam(f"y ~ {HUGE[name]}", DATA)
    assert len(str(error.value)) < 600


@pytest.mark.parametrize(
    ("long", "short"),
    [
        ("(a + b + v0)^1000000000000", "(a + b + v0)^3"),
        ("(" * 1000 + "a" + ")" * 1000, "a"),
        ("I(" + "a + " * 240 + "a)", "a"),
        ("I(" + "0 < (" * 60 + "a > 1" + ") < 2" * 60 + ")", "I(a > 1)"),
    ],
    ids=["power", "brackets", "sum", "comparisons"],
)
def test_long_ways_to_say_little(long, short):
    assert_allclose(bf.lm(f"y ~ {long}", DATA).fitted, bf.lm(f"y ~ {short}", DATA).fitted)


@pytest.mark.parametrize(
    "text",
    ["a:-b", "a * 0", "a:++b", "(a + b)^(2 + 3)", "s(a, df=3, df=4)", "ns(a, knots=c(1, k=2))"],
)
def test_no_part_is_passed_over(text):
    assert is_refused(f"y ~ v0 + {text}")
