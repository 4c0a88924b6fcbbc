"""The compiled core. Arrays of responses or curves hold one in each row."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from backfit._data.types import Floats, Ints

eigen_version: tuple[int, int, int]
instruction_set: str

# numeric
def copy_with_bounds(x: Floats, /) -> tuple[Floats, float, float]: ...
def find_sites(x: Floats, merge_ties: bool, threads: int, /) -> tuple[Floats, Ints, Ints]: ...
def collapse(
    order: Ints, start: Ints, w: Floats | None, y: Floats, threads: int, /
) -> tuple[Floats, Floats, float, float]: ...
def expand(order: Ints, start: Ints, per_site: Floats, shift: float, threads: int, /) -> Floats: ...
def nearest(x: Floats, at: Floats, threads: int, /) -> Ints: ...
def descend(
    x: Floats, codes: Ints | None, origin: Floats, scale: Floats, pieces: Ints, threads: int, /
) -> Ints: ...
def split_cells(
    x: Floats,
    codes: Ints | None,
    origin: Floats,
    scale: Floats,
    pieces: Ints,
    masses: Floats | None,
    threads: int,
    /,
) -> tuple[Ints, Floats]: ...
def cell_sums(
    x: Floats,
    codes: Ints,
    cells: int,
    w: Floats | None,
    v: Floats | None,
    origins: Floats | None,
    threads: int,
    /,
) -> Floats: ...
def patch_values(
    x: Floats, codes: Ints, centre: Floats, scale: Floats, coefficients: Floats, threads: int, /
) -> Floats: ...
def patch_sums(
    x: Floats, codes: Ints, centre: Floats, scale: Floats, v: Floats, threads: int, /
) -> Floats: ...

class Cholesky:
    @staticmethod
    def of(matrix: Floats, diagonal: Floats, threads: int, /) -> Cholesky | None: ...
    def log_det(self) -> float: ...
    def root(self) -> Floats: ...
    def solve(self, right: Floats, /) -> Floats: ...
    def inverse(self, threads: int, /) -> Floats: ...

# smooth
def spline_fit(
    x: Floats, w: Floats, y: Floats, lam: float, threads: int, /
) -> tuple[Floats, Floats, Floats]: ...
def spline_df(x: Floats, w: Floats, lam: float, /) -> float: ...
def spline_lambda(x: Floats, w: Floats, df: float, /) -> float: ...
def spline_scores(x: Floats, w: Floats, y: Floats, lams: Floats, threads: int, /) -> Floats: ...
def spline_press(scatter: tuple[Any, ...], lams: Floats, threads: int, /) -> Floats: ...
def spline_coarsen(
    x: Floats, w: Floats, y: Floats, df: float, threads: int, /
) -> tuple[Floats, Floats, Floats, float, float]: ...
def spline_probe(
    x: Floats,
    w: Floats,
    y: Floats,
    noise: Floats | None,
    lam: float,
    at: Floats,
    derivative: int,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats]: ...
def hermite(x: Floats, values: Floats, slopes: Floats, at: Floats, threads: int, /) -> Floats: ...
def running_fit(
    x: Floats,
    w: Floats,
    y: Floats,
    rank: Floats | None,
    half_width: float,
    degree: int,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats]: ...
def running_scores(
    scatter: tuple[Any, ...],
    rank: Floats | None,
    half_widths: Floats,
    degree: int,
    with_press: bool,
    threads: int,
    /,
) -> Floats: ...
def running_transposed(
    x: Floats,
    w: Floats,
    v: Floats,
    rank: Floats | None,
    half_width: float,
    degree: int,
    threads: int,
    /,
) -> Floats: ...
def find_windows(count: int, rank: Floats | None, half_width: float, /) -> tuple[Ints, Ints]: ...
def window_moments(
    x: Floats, w: Floats, low: Ints, high: Ints, threads: int, /
) -> tuple[Floats, Floats, Floats]: ...
def sliding_values(x: Floats, w: Floats, y: Floats, half_width: int, threads: int, /) -> Floats: ...
def sliding_lines(
    x: Floats, w: Floats, y: Floats, half_width: int, threads: int, /
) -> tuple[Floats, Floats, Floats]: ...
def running_median(
    scatter: tuple[Any, ...],
    rank: Floats | None,
    half_width: float,
    with_deleted: bool,
    threads: int,
    /,
) -> tuple[Floats, Floats]: ...
def score_fit(
    scatter: tuple[Any, ...],
    fit: Floats,
    reach: Floats,
    deleted: Floats | None,
    with_press: bool,
    /,
) -> Floats: ...
def deleted_errors(
    scatter: tuple[Any, ...], fit: Floats, reach: Floats, deleted: Floats | None, /
) -> Floats: ...
def squared_error(y: Floats, fit: Floats, w: Floats | None, threads: int, /) -> float: ...
def residual_sizes(y: Floats, fit: Floats, factors: Floats | None, threads: int, /) -> Floats: ...
def median_above(sizes: Floats, floor: float, threads: int, /) -> float: ...
def resistant_weights(
    sizes: Floats, w: Floats | None, is_huber: bool, cut: float, threads: int, /
) -> Floats: ...
def neighbour_radii(
    x: Floats, masses: Floats, spread: Floats | None, mass: float, at: Floats, threads: int, /
) -> Floats: ...

class LocalSources:
    def __init__(
        self,
        x: Floats,
        w: Floats,
        extra: Floats | None,
        shape: int,
        weighting: int,
        degree: int,
        mass: float,
        threads: int,
        /,
    ) -> None: ...
    def fit(
        self,
        at: Floats,
        radii: Floats,
        derivative: int,
        y: Floats,
        noise: Floats | None,
        own: Ints | None,
        threads: int,
        /,
    ) -> tuple[Floats, Floats, Floats, Floats]: ...
    def gaussian_means(
        self, bandwidth: float, y: Floats, with_deleted: bool, threads: int, /
    ) -> tuple[Floats, Floats, Floats]: ...
    def rings(
        self, extent: float, count: int, y: Floats, threads: int, /
    ) -> tuple[Floats, Floats]: ...
    def transposed(self, at: Floats, radii: Floats, v: Floats, threads: int, /) -> Floats: ...
    def rows(self, at: Floats, radii: Floats, derivative: int, threads: int, /) -> Floats: ...
    def likelihood(
        self,
        at: Floats,
        radii: Floats,
        y: Floats,
        link: Link,
        variance: Variance,
        start: float,
        threads: int,
        /,
    ) -> Floats: ...

# linear; a stage is (is_huber, cut, steps, tolerance)
def fit_robust(
    columns: Floats,
    y: Floats,
    counted: Floats | None,
    divisor: Floats | None,
    multiplier: Floats | None,
    start: Floats | None,
    stages: Sequence[tuple[bool, float, int, float]],
    rounding: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, float, int, bool]: ...
def robust_replicates(
    columns: Floats,
    y: Floats,
    rows: Ints | None,
    counted: Floats | None,
    stages: Sequence[tuple[bool, float, int, float]],
    rounding: float,
    threads: int,
    /,
) -> Floats: ...
def least_median(
    columns: Floats,
    y: Floats,
    rank: int,
    has_constant: bool,
    sets: Ints,
    random: int,
    seed: int,
    threads: int,
    /,
) -> tuple[Floats, float]: ...
def best_subsets(
    inverse: Floats, coef: Floats, rss: float, widths: Ints, count: int, most_columns: int, /
) -> list[int]: ...

# penalized
_Sums: TypeAlias = tuple[Floats, Floats, float, GroupSums | None]  # gram, score, rss, group

def symmetric_eigen(matrix: Floats, threads: int, /) -> tuple[Floats, Floats]: ...
def product(a: Floats, b: Floats, threads: int, /) -> Floats: ...
def whiten(form: Floats, constraints: Floats, threads: int, /) -> Floats: ...
def rescaling_changes(
    values: Floats, projections: Floats, shares: Floats, log_c: Floats, /
) -> tuple[Floats, Floats]: ...

class GroupSums:
    def __init__(
        self,
        core_size: int,
        mass: Floats,
        dense_columns: Ints,
        dense: Floats,
        starts: Ints,
        columns: Ints,
        values: Floats,
        /,
    ) -> None: ...
    def __add__(self, other: GroupSums, /) -> GroupSums: ...
    @property
    def mass(self) -> Floats: ...
    def times(self, core: Floats, threads: int, /) -> Floats: ...
    def transposed_times(self, by_level: Floats, threads: int, /) -> Floats: ...
    def square(self, weights: Floats, threads: int, /) -> Floats: ...
    def forms(self, levels: Ints, form: Floats, threads: int, /) -> tuple[Floats, Floats]: ...

class ColumnMap:
    # A whole number stands for an identity of that size.
    def __init__(self, blocks: list[Floats | int], /) -> None: ...
    def expand(self, coordinates: Floats, threads: int, /) -> Floats: ...
    def reduce(self, by_column: Floats, threads: int, /) -> Floats: ...
    def expand_form(self, form: Floats, threads: int, /) -> Floats: ...
    def reduce_gram(self, gram: Floats, threads: int, /) -> Floats: ...
    def reduce_sums(self, sums: _Sums, threads: int, /) -> _Sums: ...

class PenalizedSystem:
    def __init__(
        self, sums: _Sums, about: Floats, rows: int, dispersion: float | None, off: Ints, /
    ) -> None: ...
    def fit(self, penalty: Floats, threads: int, /) -> PenalizedFit: ...

class PenalizedFit:
    penalty: Floats
    coordinates: Floats
    rss: float
    penalized_rss: float
    unpenalized: int
    is_regular: bool
    log_determinant: float
    factor: Cholesky
    def df(self, threads: int, /) -> float: ...
    def inverse(self, threads: int, /) -> Floats: ...
    def solve(self, right: Floats, threads: int, /) -> Floats: ...

class SmoothnessSearch:
    bounds: tuple[Floats, Floats]
    # A penalty is its first coordinate and its diagonal. A lam of NaN is to be chosen.
    def __init__(
        self, system: PenalizedSystem, penalties: Sequence[tuple[int, Floats]], lams: Floats, /
    ) -> None: ...
    def run(
        self, criterion: str, start: Floats, scans: bool, threads: int, /
    ) -> tuple[Floats, PenalizedFit]: ...
    def at(self, rho: Floats, threads: int, /) -> PenalizedFit: ...
    def value(self, fit: PenalizedFit, extra: float, threads: int, /) -> float: ...

# additive
def cubic_basis(knots: Floats, x: Floats, derivative: int, /) -> Floats: ...
def line_coefficients(knots: Floats, origin: float, /) -> Floats: ...

# Both return the transform, and the penalty and the weighted squares of each of its columns.
def curve_coordinates(
    knots: Floats, x: Floats, w: Floats, has_constant: bool, is_periodic: bool, threads: int, /
) -> tuple[Floats, Floats, Floats]: ...
def margin_coordinates(knots: Floats, /) -> tuple[Floats, Floats, Floats]: ...
def sum_by_code(codes: Ints, count: int, w: Floats | None, v: Floats | None, /) -> Floats: ...

class CoarseTables: ...

class CodedRows:
    def __init__(self, codes: Ints, table: Design, coarse: Ints | None, /) -> None: ...

class Design:
    def __init__(self, rows: int, /) -> None: ...
    def add(
        self,
        by: Floats | None,
        level: Ints | None,
        levels: int,
        margins: Sequence[tuple[Floats, Floats]],
        table: Floats | None,
        coded: CodedRows | None,
        /,
    ) -> None: ...
    def set_group(self, level: Ints, levels: int, /) -> None: ...
    # `detail` is "full", "coarse" or "score".
    def gather(
        self,
        w: Floats | None,
        r: Floats | None,
        threads: int,
        detail: str = "full",
        kept: CoarseTables | None = None,
    ) -> _Sums: ...
    def paired_products(self, coefficients: Floats, index: Ints, threads: int, /) -> Floats: ...
    def times(self, coef: Floats, threads: int, /) -> Floats: ...
    def transposed_times(self, v: Floats, threads: int, /) -> Floats: ...
    def quadratic_form(self, v: Floats, threads: int, /) -> Floats: ...

coarse_bins: int

def place_knots(x: Floats, w: Floats, count: int, is_sparing: bool, /) -> Floats: ...
def bin_rows(
    x: Floats,
    origin: float,
    edges: Floats,
    w: Floats | None,
    by: Floats | None,
    r: Floats,
    with_codes: bool,
    threads: int,
    /,
) -> tuple[Floats, Ints]: ...
def find_ties(columns: Sequence[Floats | Ints], most: int, /) -> tuple[Ints, Ints] | None: ...
def find_identical(objects: Any, most: int, /) -> tuple[Ints, Ints] | None: ...
def pilot_df(
    x: Floats, w: Floats, y: Floats, within: float, rows: float, dispersion: float, threads: int, /
) -> float: ...

class Link:
    @staticmethod
    def named(name: str, /) -> Link: ...
    @staticmethod
    def custom(
        link: Callable[[float], float], inverse: Callable[[Floats], tuple[Floats, Floats]], /
    ) -> Link: ...
    @staticmethod
    def power(power: float, /) -> Link: ...
    @staticmethod
    def asymmetric(power: float, /) -> Link: ...
    @staticmethod
    def bent(base: str, knots: Floats, log_slopes: Floats, /) -> Link: ...
    def link(self, mean: float, /) -> float: ...
    def inverse(self, eta: Floats, threads: int, /) -> tuple[Floats, Floats, Floats]: ...

class Variance:
    @staticmethod
    def binomial() -> Variance: ...
    @staticmethod
    def negative_binomial(shape: float, /) -> Variance: ...
    @staticmethod
    def power(power: float, /) -> Variance: ...
    @staticmethod
    def custom(evaluate: Callable[[Floats, Floats], tuple[Floats, Floats]], /) -> Variance: ...
    def evaluate(self, y: Floats, mean: Floats, complement: Floats, /) -> tuple[Floats, Floats]: ...

class SmootherPlan:
    @staticmethod
    def spline(x: Floats, rule: str, setting: float, /) -> SmootherPlan: ...
    @staticmethod
    def running(
        x: Floats, merge_ties: bool, rank: Floats | None, half_width: float, degree: int, /
    ) -> SmootherPlan: ...
    @staticmethod
    def python(site: Floats, term: Any, /) -> SmootherPlan: ...

class OutsideDomain(ValueError): ...

class Likelihood:
    def evaluate(self, eta: Floats, threads: int, /) -> tuple[float, Floats, Floats]: ...

class ExponentialFamily(Likelihood):
    def __init__(
        self, y: Floats, prior: Floats | None, link: Link, variance: Variance, cut: float
    ) -> None: ...

class CoupledLikelihood(Likelihood):
    def times(self, v: Floats, threads: int, /) -> Floats: ...

class PythonCoupled(CoupledLikelihood):
    # own.score(eta) gives the deviance, the weights W and the score; own.couple(v) gives W v less
    # the information times v.
    def __init__(self, own: Any, rows: int, ignores_level: bool, /) -> None: ...

class Reshaped(Likelihood):
    def __init__(
        self, first: Likelihood, update: Callable[[Floats], Likelihood | None], /
    ) -> None: ...

class RiskSets(CoupledLikelihood):
    def __init__(
        self, strata: Ints, time: Floats, events: Floats, prior: Floats | None, is_efron: bool
    ) -> None: ...
    def table(self) -> Floats: ...
    def means(self, design: Design, picked: Ints, last: int, last_mean: Floats, /) -> Floats: ...

class OrderedClasses(CoupledLikelihood):
    def __init__(
        self, classes: Ints, count: int, prior: Floats | None, is_normal: bool
    ) -> None: ...
    def cuts(self) -> tuple[Floats, Floats, Floats, Floats]: ...

def fit_additive(
    design: Design,
    plans: Sequence[SmootherPlan],
    likelihood: Likelihood,
    offset: Floats | None,
    solver: Any,
    start: Floats,
    modified: bool,
    tolerance: float,
    steps: int,
    progress: Callable[[], object] | None,
    threads: int,
    /,
) -> dict[str, Any]: ...
def score_model(
    model: Any, rows: int, is_quadratic: bool, tolerance: float, steps: int, /
) -> tuple[float, int, bool]: ...

class CurveSum:
    def __init__(
        self, constant: float, parts: Sequence[tuple[float, float, Floats, Floats, Floats]], /
    ) -> None: ...
    def of_columns(
        self, columns: Sequence[Floats], rows: int, threads: int, /
    ) -> Floats | None: ...
    def of_table(self, table: Floats, picked: Sequence[int], threads: int, /) -> Floats | None: ...

def stl_passes(
    y: Floats,
    w: Floats | None,
    seasons: Sequence[tuple[int, tuple[int, int], tuple[int, int]]],
    trend: tuple[int, int],
    start: Sequence[Floats | None],
    passes: int,
    threads: int,
    /,
) -> list[Floats]: ...
def hinge_search(
    x: Sequence[Floats],
    knots: Sequence[Floats],
    sources: Sequence[int],
    y: Floats,
    w: Floats | None,
    degree: int,
    max_terms: int,
    max_steps: int,
    end_span: int,
    min_gain: float,
    pairs: bool,
    threads: int,
    /,
) -> tuple[list[tuple[int, int, int, int, int]], list[list[float]], list[float], list[float]]: ...
def grow_trees(
    x: Floats,
    is_factor: Ints,
    y: Floats,
    w: Floats | None,
    fold: Ints | None,
    held: Ints,
    leaves: int,
    min_leaf: int,
    min_split: int,
    max_depth: int,
    is_binomial: bool,
    cuts_midway: bool,
    surrogates: int,
    threads: int,
    /,
) -> list[tuple[Ints, Ints, Floats, Ints, Floats, Floats, Floats]]: ...
def tree_ends(
    links: Ints, rules: Ints, edges: Floats, codes: Ints, x: Floats, threads: int, /
) -> Ints: ...
