"""Box-Cox transformations: the function and its fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice, check_count, check_number
from backfit._data.terms import Term, knot_values
from backfit._data.types import Floats, read_only
from backfit._report.table import Table
from backfit._transform.curves import Power, Tabulated
from backfit._transform.fit import TransformFit
from backfit._transform.likelihood import PowerFamily, Profile, SplineFamily
from backfit._transform.regression import Held
from backfit._transform.task import Procedure, read_task

MOST_KNOTS = 50
MOST_POWER = 100


def boxcox(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    frequency: bool = False,
    missing: str = "raise",
    kind: str = "power",
    power: float | None = None,
    bounds: tuple[float, float] = (-3.0, 3.0),
    knots: Any = None,
    select: str = "reml",
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> BoxCoxFit:
    """Find the transformation of the response under which normal errors are most likely.

    Parameters
    ----------
    model, data, y
        As in `gam`. The model needs its intercept, and takes no offset.
    weights : array_like or str, optional
        Precisions of the transformed response. A row of weight 0 is left out, but still gets a
        fitted value.
    frequency : bool, default False
        Take the weights as counts of identical rows instead.
    kind : {"power", "spline"}, default "power"
        ``(y**p - 1) / p``, which is log y at p = 0 and needs y > 0; or a rising cubic spline with
        mean 0 and variance 1.
    power : float, optional
        Use this power, in place of the best.
    bounds : (float, float), default (-3, 3)
        The range that is searched for the best power.
    knots : int or array_like, optional
        The spline's knots inside the range of y, or how many to put at quantiles; at most 50. By
        default the fourth root of the number of distinct y, up to 10.
    missing, select, exact, progress, threads
        As in `gam`.

    Returns
    -------
    BoxCoxFit

    Warns
    -----
    FitWarning
        If the best power lies at a bound, if y has a heavy tie, and as `gam` does.

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.boxcox("cpeptide ~ age + base_deficit", bf.datasets.diabetes())
    >>> lower, upper = fit.power_interval()
    >>> lower < fit.power < upper
    True
    """
    procedure: Procedure
    if check_choice("kind", kind, ("power", "spline")) == "spline":
        if power is not None:
            raise ValueError('power= does not go with kind="spline".')
        procedure = SplineFamily(_checked_knots(knots))
    else:
        if knots is not None:
            raise ValueError('knots= goes with kind="spline".')
        if np.shape(bounds) != (2,):
            raise ValueError(f"bounds must be a lowest and a highest power, not {bounds!r}.")
        low, high = (_checked_power("bounds", bound) for bound in bounds)
        if low >= high:
            raise ValueError(f"bounds must ascend, but they are {low:g} and {high:g}.")
        given = None if power is None else _checked_power("power", power)
        procedure = PowerFamily(given, (low, high))
    task = read_task(
        model,
        data,
        y,
        weights,
        frequency=frequency,
        missing=missing,
        select=select,
        exact=exact,
        threads=threads,
    )
    return BoxCoxFit._of(task, procedure, progress)


def _checked_power(name: str, value: object) -> float:
    return check_number(name, value, -MOST_POWER, MOST_POWER, bounds="[]")


def _checked_knots(knots: Any) -> int | tuple[float, ...] | None:
    if knots is None:
        return None
    if isinstance(knots, Real):
        return check_count("knots", knots, 0, MOST_KNOTS)
    values = tuple(sorted(knot_values(knots)))
    if len(values) > MOST_KNOTS or len(set(values)) < len(values):
        raise ValueError(f"knots must be at most {MOST_KNOTS} different values.")
    return values


class BoxCoxFit(TransformFit):
    """The result of `boxcox`."""

    @property
    def power(self) -> float | None:
        """The power, or None for a spline."""
        curve = self._found.curve
        return curve.power if isinstance(curve, Power) else None

    @property
    def knots(self) -> Floats | None:
        """The spline's knots inside the range of y, or None for a power."""
        curve = self._found.curve
        return read_only(curve.knots[1:-1]) if isinstance(curve, Tabulated) else None

    @property
    def log_likelihood(self) -> float:
        """That of y itself, with all constants. It includes the penalties of smooth terms."""
        return float(self._state.outcome.figures["log_likelihood"])

    @cached_property
    def _profile(self) -> Profile:
        if self.power is None:
            raise ValueError('A spline has no power. Fit with kind="power".')
        return Profile(self._state.task, Held(self._state.task, self._found, None))

    def power_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The powers that a likelihood-ratio test does not reject. An end may be infinite.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.

        Returns
        -------
        lower, upper : float
        """
        tail = (1 - check_number("level", level, 0, 1, bounds="()")) / 2
        profile, procedure, best = self._profile, self._state.procedure, self.power
        assert isinstance(procedure, PowerFamily) and best is not None
        if procedure.power is not None:
            raise ValueError("The power was given. Leave out power= to estimate it.")
        if best in procedure.bounds:
            raise ValueError("The best power lies at a bound of the search. Widen bounds=.")
        drop = NormalDist().inv_cdf(tail) ** 2 / 2
        return profile.limit(best, drop, -1), profile.limit(best, drop, 1)

    def profile(self, powers: Any = None) -> Table:
        """The log-likelihood of other powers, at the smoothing of this fit.

        Parameters
        ----------
        powers : array_like, optional
            By default 41 from one bound of the search to the other.

        Returns
        -------
        Table
            With the columns "power" and "log_likelihood".
        """
        profile, procedure = self._profile, self._state.procedure
        assert isinstance(procedure, PowerFamily)
        given = np.linspace(*procedure.bounds, 41) if powers is None else np.ravel(powers)
        grid = [_checked_power("powers", power) for power in given.tolist()]
        return Table({"power": grid, "log_likelihood": list(map(profile, grid))}, "Profile")

    def _description(self) -> tuple[str, str, dict[str, float | str], dict[str, Table]]:
        curve, procedure = self._found.curve, self._state.procedure
        facts: dict[str, float | str] = {"Log-likelihood": f"{self.log_likelihood:.2f}"}
        if not (isinstance(curve, Power) and isinstance(procedure, PowerFamily)):
            knots = ", ".join(f"{knot:.4g}" for knot in np.asarray(self.knots)) or "none"
            return "Box-Cox", f"a rising cubic spline (inner knots: {knots})", facts, {}
        power, y = curve.power, "y" if curve.unit == 1 else f"(y / {curve.unit:.6g})"
        facts["Power" if procedure.power is None else "Power (given)"] = power
        if procedure.power is None and power not in procedure.bounds:
            ends = (
                f"{end:.4g}" if math.isfinite(end) else "no limit" for end in self.power_interval()
            )
            facts["95% interval"] = " to ".join(ends)
        return "Box-Cox", f"({y}^p - 1) / p" if power else f"log {y}", facts, {}
