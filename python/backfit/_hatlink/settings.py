"""The settings of `hatlink`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backfit._data.rows import RowMap
from backfit._data.settings import check_choice, check_flag, check_number
from backfit._data.types import Floats
from backfit._inference.influence import fitted_positions
from backfit._smoothers.base import Smoother, check_smoother
from backfit._smoothers.kernel import Kernel

CRITERIA = ("press", "press_star", "cp1", "cp2", "cp3", "cp4")
_JOINT = ("press", "press_star", "cp3")  # The others take their variance from the smoother.


@dataclass(frozen=True, kw_only=True)
class Rules1987:
    """The habits of the program behind Einsporn's (1987) tables, for `hatlink` to match them.

    Parameters
    ----------
    rows : array_like, optional
        The only rows that count in PRESS and in the criterion for the mix: their numbers, counted
        from 0, or a flag for each row. The divisors still count all rows.
    df_offset : float, default 0
        Taken off the divisor of the variance in Cp1 and Cp3.
    eight_steps : bool, default False
        Search for the bandwidth of a Gaussian kernel in eight coarse steps, and keep the last one
        tried.
    """

    rows: Any = None
    df_offset: float = 0
    eight_steps: bool = False

    def __post_init__(self) -> None:
        check_number("df_offset", self.df_offset, 0)
        check_flag("eight_steps", self.eight_steps)


class Settings(NamedTuple):
    """Checked settings. `judged` is 1 at the fitted rows that count in the criteria, else 0."""

    smoother: Smoother
    mix: str | float
    is_residual: bool
    is_exact: bool
    df_bounds: tuple[float, float] | None = None
    is_joint: bool = False
    judged: Floats | None = None
    df_offset: float = 0
    has_eight_steps: bool = False

    @property
    def is_chosen(self) -> bool:
        """Whether the data choose the smoothness or the mix."""
        return isinstance(self.mix, str) or self.smoother._is_automatic

    def under(self, rules: Rules1987 | None, rows: RowMap, size: int) -> Settings:
        """With the rules, for `size` fitted rows."""
        if rules is None:
            return self
        if not isinstance(rules, Rules1987):
            raise TypeError(f"rules must be a bf.Rules1987, not {type(rules).__name__}.")
        own, judged = self.smoother, None
        is_plain = isinstance(own, Kernel) and own._is_automatic and own.kernel == "gaussian"
        if rules.eight_steps and not (is_plain and own._parameter == "bandwidth"):
            raise ValueError(
                f"eight_steps finds a Gaussian bandwidth, which {own!r} does not seek."
            )
        if rules.rows is not None:
            judged = np.zeros(size)
            judged[fitted_positions(rules.rows, rows, "rows")] = 1
            if not judged.any():
                raise ValueError("rows must hold at least one row.")
        return self._replace(
            judged=judged, df_offset=rules.df_offset, has_eight_steps=rules.eight_steps
        )


def check_settings(
    smoother: Any, mix: Any, form: Any, df_bounds: Any, joint: Any, exact: Any
) -> Settings:
    """Those that do not depend on the data."""
    is_residual = check_choice("form", form, ("direct", "residual")) == "residual"
    if smoother is None:
        smoother = (
            Kernel(degree=1, select="press_star2") if is_residual else Kernel(select="press_star")
        )
    if not check_smoother(smoother)._is_linear or smoother._resistance is not None:
        raise ValueError(f"hatlink mixes two hat matrices, and {smoother!r} is not linear in y.")
    if isinstance(mix, str):
        check_choice("mix", mix, CRITERIA)
    else:
        mix = check_number("mix", mix, 0, 1, bounds="[]")
    if check_flag("joint", joint):
        if mix not in _JOINT:
            raise ValueError(f"joint=True needs mix to be one of {', '.join(map(repr, _JOINT))}.")
        if df_bounds is not None:
            raise ValueError("Give joint=True or df_bounds, not both.")
    for name, is_given in (("joint", joint), ("df_bounds", df_bounds is not None)):
        if is_given and not smoother._is_automatic:
            raise ValueError(
                f"{name} is for a search, but the smoothness of {smoother!r} is given."
            )
    bounds = None if df_bounds is None else _check_bounds(df_bounds, smoother)
    return Settings(smoother, mix, is_residual, check_flag("exact", exact), bounds, bool(joint))


def _check_bounds(bounds: Any, smoother: Smoother) -> tuple[float, float]:
    if np.shape(bounds) != (2,):
        raise ValueError(f"df_bounds must be a pair such as (2, 6), not {bounds!r}.")
    low = check_number("The lower of df_bounds", bounds[0], 0)
    least = max(low, 2 if smoother._keeps_lines else 1)
    return low, check_number("The upper of df_bounds", bounds[1], least, math.inf, bounds="[]")
