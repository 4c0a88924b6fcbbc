"""The steps of a stepwise search."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from backfit._adaptive.selection.fit import SearchState
from backfit._adaptive.selection.regimens import Position, Regimen, lacking_margin, terms_at
from backfit._adaptive.selection.scores import Score, Scorer, spline_df
from backfit._adaptive.selection.task import Task
from backfit._additive import ModelTerm
from backfit._data.variables import Points
from backfit._families.distribution import Distribution
from backfit._report.table import Table
from backfit._smoothers.sites import distinct_up_to
from backfit._smoothers.spline import Spline

_DIGITS = 6  # of a change in the criterion. Beyond them rounding would break ties.
_SHIFTS = {"both": (-1, 1), "forward": (1,), "backward": (-1,)}
Rank = tuple[float, ...]  # The least is the best.


class Judge(NamedTuple):
    """Compares models, by a charge for each df or by tests at the level `alpha`."""

    family: Distribution
    rows: int
    charge: float
    alpha: float | None
    dispersion: float  # for a family without a likelihood

    def value(self, score: Score) -> float:
        """The criterion. As in `aic`, a fitted dispersion or shape counts as a parameter."""
        family = self.family
        if not family.has_likelihood:
            return score.deviance / self.dispersion + self.charge * score.df
        extra = (family.dispersion is None) + family.estimates_shape
        return score.misfit + self.charge * (score.df + extra)

    def test(self, a: Score, b: Score) -> tuple[float, float]:
        """The p-value and the statistic for the model with fewer df against the other."""
        from scipy.special import chdtrc, fdtrc

        small, large = (a, b) if a.df < b.df else (b, a)
        df, fall, family = large.df - small.df, self._fall(small, large), self.family
        if df < 1e-6:
            return math.nan, math.nan
        if family.dispersion is not None:
            return float(chdtrc(df, max(fall, 0))), fall
        return float(fdtrc(df, self.rows - large.df, max(fall, 0) / df)), fall / df

    def rank(self, now: Score, new: Score, is_down: bool) -> Rank | None:
        """None if the move is not to be made. Of two equal models the simpler is better."""
        if new.df > max(self.rows - 1, now.df) + 1e-9:
            return None
        if self.alpha is None:
            change = round(self.value(new) - self.value(now), _DIGITS)
            return (change,) if change < 0 or (change == 0 and is_down) else None
        p, statistic = self.test(now, new)
        if math.isnan(p):
            change = round(-self._fall(now, new), _DIGITS)
            return (0, -2, change) if change < 0 or (change == 0 and is_down) else None
        statistic, p = round(statistic, _DIGITS), float(f"{p:.{_DIGITS}e}")
        if new.df < now.df:
            return (0, -p, statistic) if p > self.alpha else None
        return (1, p, -statistic) if p <= self.alpha else None

    def _fall(self, small: Score, large: Score) -> float:
        """In units of the dispersion. Deviances at different shapes do not compare."""
        if self.family.estimates_shape:
            return small.misfit - large.misfit
        scale = self.family.dispersion or large.pearson / max(self.rows - large.df, 1e-9)
        return (small.deviance - large.deviance) / scale


class Stepwise(NamedTuple):
    """The settings of `stepwise`, with the terms as learned from the original data."""

    regimens: tuple[Regimen, ...]
    start: Position
    direction: str
    criterion: str
    charge: float | None
    alpha: float | None

    @property
    def description(self) -> str:
        rule = self.criterion.upper() if self.alpha is None else f"tests at level {self.alpha:g}"
        rule += "" if self.charge is None else f" with a charge of {self.charge:g} for each df"
        way = "both directions" if self.direction == "both" else self.direction
        return f"stepwise ({way}) by {rule}"

    def run(self, task: Task, advance: Callable[[], object] | None = None) -> SearchState:
        regimens, points = self.regimens, task.problem.points
        if points.origin is not None:
            regimens = tuple(
                r._replace(forms=tuple(f and _attainable(f, points) for f in r.forms))
                for r in regimens
            )
        scorer = Scorer(task, regimens)
        position, now = self.start, scorer.score(self.start)
        if now is None:
            raise ValueError("The starting model cannot estimate the link. Give another start=.")
        judge = self._judge(task, scorer)
        if now.df > max(judge.rows - 1, 1) + 1e-9:
            raise ValueError(
                f"The starting model has {now.df:g} df, which is too many for {judge.rows} rows. "
                'Use start="null", or force fewer terms.'
            )
        visited, steps = {position}, [("(start)", "", "", now, math.nan)]
        while (move := self._best(scorer, judge, position, now, visited)) is not None:
            j, following, score = move
            forms = regimens[j].label(position[j]), regimens[j].label(following[j])
            p = math.nan if self.alpha is None else judge.test(now, score)[0]
            steps.append((regimens[j].name, *forms, score, p))
            position, now = following, score
            visited.add(position)
            if advance:
                advance()
        chosen = (r.name for r, k in zip(regimens, position, strict=True) if r.forms[k] is not None)
        state = task.state(terms_at(regimens, position))
        return SearchState(*state, task, self, tuple(chosen), self._path(steps, judge))

    def _judge(self, task: Task, scorer: Scorer) -> Judge:
        family, rows = task.problem.family, task.problem.effective_rows
        charge = math.log(rows) if self.criterion == "bic" else 2.0
        dispersion = family.dispersion or math.nan
        if self.alpha is None and not family.has_likelihood and family.dispersion is None:
            full = scorer.score(tuple(len(regimen.forms) - 1 for regimen in self.regimens))
            if full is None or full.df > rows - 1:
                raise ValueError(
                    f"The {family.name} family takes its dispersion from the largest model, which "
                    f'is too large for {rows} rows. Use criterion="test".'
                )
            dispersion = full.pearson / (rows - full.df)
        charge = charge if self.charge is None else self.charge
        return Judge(family, rows, charge, self.alpha, dispersion)

    def _best(
        self, scorer: Scorer, judge: Judge, position: Position, now: Score, visited: set[Position]
    ) -> tuple[int, Position, Score] | None:
        """The best move of one term by one place. Moves that cannot win are not fitted."""
        moves = {
            (*position[:j], k + shift, *position[j + 1 :]): (j, shift < 0)
            for j, k in enumerate(position)
            for shift in _SHIFTS[self.direction]
            if 0 <= k + shift < len(self.regimens[j].forms)
        }
        fresh = [m for m in moves if m not in visited and not lacking_margin(self.regimens, m)]
        queue: list[tuple[Rank, Position]] = [((-math.inf,), move) for move in fresh]
        if (bounds := scorer.bounds(position, fresh)) is not None:
            pairs = zip(bounds, fresh, strict=True)
            hopes = ((judge.rank(now, bound, moves[m][1]), m) for bound, m in pairs)
            queue = sorted((hope, move) for hope, move in hopes if hope is not None)
        best: tuple[Rank, int, Position, Score] | None = None
        for hope, move in queue:
            if best is not None and hope > best[0]:
                break
            (j, is_down), score = moves[move], scorer.score(move)
            if score is not None and (rank := judge.rank(now, score, is_down)) is not None:
                # Of terms that tie, the first enters and the last leaves.
                found = (*rank, -j if is_down else j), j, move, score
                best = found if best is None else min(best, found)
        return None if best is None else best[1:]

    def _path(self, steps: list[tuple[str, str, str, Score, float]], judge: Judge) -> Table:
        names, before, after, scores, p_values = zip(*steps, strict=True)
        columns = {"step": range(len(steps)), "term": names, "from": before, "to": after}
        columns |= {"df": [float(s.df) for s in scores], "deviance": [s.deviance for s in scores]}
        if self.alpha is None:
            return Table(columns | {self.criterion: [judge.value(s) for s in scores]}, "Steps")
        return Table(columns | {"p_value": p_values}, "Steps")


def _attainable(term: ModelTerm, points: Points) -> ModelTerm:
    """A resample may have too few distinct values for a spline's df."""
    if (df := spline_df(term)) is None:
        return term
    count = distinct_up_to(term.predictors(points), int(df) + 2)
    return term if count >= df + 1 else term._replace(smoother=Spline(df=max(count, 2)))
