"""The panel that shows each kind of term."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from backfit._data.columns import Column, Labels, Numbers
from backfit._data.encoders import Levels
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points, Variable
from backfit._report.panels import (
    Band,
    Cloud,
    CurvePanel,
    LevelPanel,
    Panel,
    SurfacePanel,
    grid_over,
    is_near,
)

if TYPE_CHECKING:
    from backfit._gam.additive_fit import AdditiveFit


def term_panel(fit: AdditiveFit, j: int, level: float | None, residuals: bool, rug: bool) -> Panel:
    """Levels, a curve for each level, or a surface, as the term's variables call for."""
    view = TermView(fit, j, level)
    residuals, rug = (is_asked and fit._effects.has_rows for is_asked in (residuals, rug))
    if not view.numeric and view.term.basis is not None:
        return view.ranked_levels()
    if not view.numeric:
        return view.levels(residuals)
    if len(view.numeric) == 1:
        return view.curves(residuals and view.by is None, rug)
    if len(view.numeric) == 2 and not view.factors:
        return view.surface(rug)
    return view.component(residuals, rug)


class TermView:
    def __init__(self, fit: AdditiveFit, j: int, level: float | None) -> None:
        self.fit, self.j, self.level = fit, j, level
        self.term, self.data = fit._state.terms[j], fit._effects.drawn_points(j)
        self.by = None if self.term.basis is None else self.term.basis.by
        encoders = self.term.encoders if self.by is None else self.term.encoders[:1]
        self.factors = [e for e in encoders if isinstance(e, Levels)]
        self.numeric = list(
            dict.fromkeys(e.variable for e in encoders if not isinstance(e, Levels))
        )
        self.shape = [len(factor.levels) for factor in self.factors]
        self.values = fit._effects.values(j, self.data)
        self.y_label = (
            "effect"
            if self.term.product.factors and self.term.smoother is None
            else self.term.label
        )

    @property
    def partial(self) -> Floats:
        return self.values + self.fit._state.solution.residual

    def cells(self) -> Ints:
        """Each row's combination of levels."""
        if not self.factors:
            return np.zeros(self.data.size, int)
        return np.asarray(
            np.ravel_multi_index([f.codes(self.data) for f in self.factors], self.shape)
        )

    def cell_name(self, cell: int) -> str:
        codes = np.unravel_index(cell, self.shape)
        return ":".join(str(f.levels[k]) for f, k in zip(self.factors, codes, strict=True))

    def points(self, cells: Ints, *grids: Floats) -> Points:
        columns: dict[Variable, Column] = dict(zip(self.numeric, map(Numbers, grids), strict=True))
        if self.by is not None:  # A varying coefficient is drawn as the coefficient itself.
            columns.setdefault(self.by, Numbers(np.ones(len(cells))))
        if self.factors:
            for factor, codes in zip(
                self.factors, np.unravel_index(cells, self.shape), strict=True
            ):
                columns[factor.variable] = Labels(codes, factor.levels)
        return Points(columns, len(cells))

    def band(self, x: Floats, points: Points, label: str = "") -> Band:
        fit = self.fit
        centre = fit._effects.values(self.j, points)
        if self.level is None or math.isnan(fit.dispersion):
            return Band(x, centre, None, label)
        variance = fit._effects.variance(self.j, points, fit._method(None))
        return Band(x, centre, fit._limits(centre, variance, self.level), label)

    def is_date(self, variable: Variable) -> bool:
        return getattr(self.data.columns[variable], "kind", "") == "date"

    def levels(self, residuals: bool) -> LevelPanel:
        present, position = np.unique(self.cells(), return_inverse=True)
        band = self.band(np.arange(len(present), dtype=float), self.points(present))
        cloud = Cloud(position.astype(float), self.partial) if residuals else None
        names = [self.cell_name(cell) for cell in present]
        return LevelPanel(self.term.label, self.y_label, names, band, cloud)

    def ranked_levels(self) -> LevelPanel:
        """Random effects, from the lowest to the highest."""
        cells = np.arange(self.shape[0])
        cells = cells[
            np.argsort(self.fit._effects.values(self.j, self.points(cells)), kind="stable")
        ]
        band = self.band(np.arange(len(cells), dtype=float), self.points(cells))
        names = [self.cell_name(cell) for cell in cells.tolist()]
        return LevelPanel(self.factors[0].variable.name, self.y_label, names, band, None)

    def curves(self, residuals: bool, rug: bool) -> CurvePanel:
        variable = self.numeric[0]
        x = (
            self.data.numbers(variable)
            if self.term.basis is None
            else self.term.basis.predictor(self.data)
        )
        is_seen = ~np.isnan(x)
        x = x[is_seen]
        present, group = np.unique(self.cells()[is_seen], return_inverse=True)
        bands = []
        for k, cell in enumerate(present):
            period = None if self.term.basis is None else self.term.basis.cycle
            grid = grid_over(
                np.append(x[group == k], period or []), self.fit._effects.dfs[self.j] / len(present)
            )
            points = self.points(np.full(len(grid), cell), grid)
            bands.append(self.band(grid, points, self.cell_name(cell) if self.factors else ""))
        cloud = (
            Cloud(x, self.partial[is_seen], group if self.factors else None) if residuals else None
        )
        y_label = self.y_label if self.term.label == variable.name else self.term.label
        return CurvePanel(
            variable.name, y_label, bands, cloud, x if rug else None, self.is_date(variable)
        )

    def surface(self, rug: bool) -> SurfacePanel:
        first, second = self.numeric
        x, y = self.data.numbers(first), self.data.numbers(second)
        across, up = (np.linspace(np.nanmin(v), np.nanmax(v), 60) for v in (x, y))
        grids = [grid.ravel() for grid in np.meshgrid(across, up)]
        z = self.fit._effects.values(self.j, self.points(np.zeros(len(grids[0]), int), *grids))
        is_seen = ~np.isnan(x + y)
        cloud = Cloud(x[is_seen], y[is_seen]) if rug else None
        if self.fit._effects.has_rows and (self.term.basis or self.term.smoother) is not None:
            z[~is_near(across, up, x[is_seen], y[is_seen]).ravel()] = np.nan
        labels, is_date = (
            (first.name, second.name, self.term.label),
            (self.is_date(first), self.is_date(second)),
        )
        return SurfacePanel(*labels, across, up, z.reshape(len(up), -1), cloud, is_date)

    def component(self, residuals: bool, rug: bool) -> CurvePanel:
        """With too many variables to draw against, the term is drawn against its own values."""
        extremes = self.fit._effects.range_of(self.j)
        ends = np.array([extremes.low, extremes.high])
        cloud = Cloud(self.values, self.partial) if residuals else None
        bands = [Band(ends, ends, None)]
        return CurvePanel(self.term.label, "effect", bands, cloud, self.values if rug else None)
