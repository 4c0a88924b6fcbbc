"""The public interface as text. Run this file to record additions in interface.txt."""

import ast
import dis
import inspect
import sys
from collections import defaultdict
from pathlib import Path

import backfit as bf
from backfit._gam.fitted_terms import FittedTerm
from backfit._inference.estimate import Frozen
from backfit._linear.lm import LeastSquaresFit

RECORD = Path(__file__).with_suffix(".txt")
# Users meet these, but never need their names.
UNNAMED = {"FittedTerm": FittedTerm, "LeastSquaresFit": LeastSquaresFit}


def call(name, function):
    """The name with its parameters."""
    shown = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]
    return name + str(inspect.Signature(shown))


def members(cls):
    """Those that the package defines, on the class or in its constructor."""
    for base in cls.__mro__:
        if not base.__module__.startswith("backfit"):
            continue
        names = [*vars(base), *inspect.get_annotations(base)]
        names += assigned(vars(base).get("__init__"))
        for name in names:
            if not name.startswith("_") and not name.endswith("_request"):
                value = inspect.getattr_static(cls, name, None)
                yield call(name, value) if inspect.isfunction(value) else name


def assigned(function):
    steps = dis.get_instructions(function) if inspect.isfunction(function) else ()
    return [step.argval for step in steps if step.opname == "STORE_ATTR"]


def current():
    """Pairs of an owner and its member."""
    found = set()
    for module in (bf, bf.dask, bf.datasets, bf.sklearn):
        for name in module.__all__:
            value = getattr(module, name)
            is_class = inspect.isclass(value)
            is_result = is_class and issubclass(value, Frozen | Warning | bf.Influence)
            is_called = callable(value) and not is_result
            found.add((module.__name__, call(name, value) if is_called else name))
            found |= {(name, member) for member in members(value)} if is_class else set()
    return found | {(name, member) for name, cls in UNNAMED.items() for member in members(cls)}


def recorded():
    lines = (line.rpartition(": ") for line in RECORD.read_text().splitlines())
    return {(owner, member) for member, _, owners in lines for owner in owners.split()}


def parameters(member):
    """The positional names, and the default of every parameter."""
    own = ast.parse(f"def {member}: ...").body[0].args
    ordered = [p.arg for p in own.args]
    defaults = [None] * (len(ordered) - len(own.defaults)) + own.defaults + own.kw_defaults
    names = ordered + [p.arg for p in own.kwonlyargs]
    given = {
        name: value and ast.unparse(value) for name, value in zip(names, defaults, strict=True)
    }
    return ordered, given | {f"*{p.arg}": "()" for p in (own.vararg, own.kwarg) if p}


def serves(new, old):
    """Whether all that could be done with the old member still means the same."""
    if "(" not in old or "(" not in new:
        return new == old
    (before, had), (after, has) = parameters(old), parameters(new)
    return (
        after[: len(before)] == before
        and all(name in has and value in (None, has[name]) for name, value in had.items())
        and all(value is not None for name, value in has.items() if name not in had)
    )


def broken(old, new):
    by_name = {(owner, member.partition("(")[0]): member for owner, member in new}
    return sorted(
        f"{owner}.{member}"
        for owner, member in old - new
        if not serves(by_name.get((owner, member.partition("(")[0]), ""), member)
    )


if __name__ == "__main__":
    now, owners = current(), defaultdict(list)
    if lost := broken(recorded(), now):
        sys.exit("\n".join(["These were released, and must keep working:", *lost]))
    for owner, member in sorted(now):
        owners[member].append(owner)
    RECORD.write_text("".join(f"{m}: {' '.join(owners[m])}\n" for m in sorted(owners)))
