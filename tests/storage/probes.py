"""All that a fit reports, as plain values that can be compared."""

import functools
import inspect
import warnings

import numpy as np

import backfit as bf
from storage.kinds import NEW

# These take long, and read nothing that the others do not.
_SLOW = {"criterion_curve", "profile", "lack_of_fit", "misfit", "power_interval"}
_SLOW |= {"hat_matrix", "eigenvalues", "singular_values", "survival_interval", "overall_test"}


def new_for(fit):
    if isinstance(fit, bf.LinearFit) and "label" in fit._label:
        return {"label": np.array(fit._model.encoders[0].levels, object)}
    return NEW


def plain(value):
    """Nested lists and dicts of numbers and text."""
    if isinstance(value, bf.Table):
        return {name: plain(value[name]) for name in value}
    if isinstance(value, bf.Summary):
        return plain({"facts": value.facts, "tables": value.tables, "notes": len(value.notes)})
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if type(value).__name__ == "FittedTerms":
        return [plain([term.df, term.p_effect, term.p_nonlinear]) for term in value]
    return value if value is None or isinstance(value, int | float | str) else repr(value)


def attempt(question):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.FitWarning)
        try:
            return plain(question())
        except ValueError as error:
            return f"ValueError: {error}"


def _parameters(fit, name):
    method = getattr(fit, name, None)
    return inspect.signature(method).parameters if inspect.ismethod(method) else {}


def main_questions(fit):
    """Predictions, their errors and the summary."""
    settings = {"runs": 0} if isinstance(fit, bf.HatlinkFit) else {}  # Each run is a refit.
    questions = {}
    if hasattr(fit, "summary"):
        questions["summary"] = functools.partial(fit.summary, **settings)
    for name in ("predict", "se", "interval"):
        if {"new", "args"} & set(_parameters(fit, name)):
            questions[f"{name}(new)"] = functools.partial(getattr(fit, name), new_for(fit))
        elif inspect.ismethod(getattr(fit, name, None)):
            questions[f"{name}()"] = getattr(fit, name)
    return questions


def all_questions(fit):
    """Also every public attribute, and every method that needs no argument and draws nothing."""
    questions = main_questions(fit)
    for name, member in inspect.getmembers_static(type(fit)):
        if name.startswith(("_", "plot", "summary")):
            continue
        if not inspect.isfunction(member):
            questions[name] = functools.partial(getattr, fit, name)
        elif name not in _SLOW and all(
            p.default is not p.empty for p in _parameters(fit, name).values()
        ):
            questions[f"{name}()"] = getattr(fit, name)
    return questions


def answers(questions):
    return {name: attempt(question) for name, question in questions.items()}


def assert_same(found, expected, tolerance=0.0, where=""):
    """Numbers agree to the tolerance, relative or absolute, and all else exactly."""
    if isinstance(expected, dict):
        assert isinstance(found, dict), (where, found)
        for key in expected:  # A later release may report more.
            assert_same(found[key], expected[key], tolerance, f"{where}/{key}")
    elif isinstance(expected, list):
        assert isinstance(found, list), (where, found)
        for mine, theirs in zip(found, expected, strict=True) if found != expected else ():
            assert_same(mine, theirs, tolerance, where)
    elif isinstance(expected, float) and isinstance(found, float) and found != expected:
        is_close = abs(found - expected) <= tolerance * (1 + abs(expected)) < np.inf
        assert is_close or (np.isnan(found) and np.isnan(expected)), (where, found, expected)
    else:
        assert found == expected, (where, found, expected)
