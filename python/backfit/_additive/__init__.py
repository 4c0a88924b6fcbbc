"""The additive engine. Other packages import only the names below."""

from backfit._additive.building import build_terms, check_terms
from backfit._additive.candidates import CandidateCurve, CandidateDesign, orthonormal_term
from backfit._additive.design import group_term
from backfit._additive.driver import check_model, fit_model, set_up_model
from backfit._additive.fit_warnings import estimability, find_doubts, rows_at_edge, watched_columns
from backfit._additive.fitting import refits
from backfit._additive.fitting.link_search import (
    LinkSearch,
    check_free_link,
    is_free,
    solve_model,
    with_power,
)
from backfit._additive.fitting.pilot_splines import is_plain_spline
from backfit._additive.fitting.refits import (
    at_fixed_smoothing,
    chosen_without_copies,
    null_deviance,
    with_chosen_smoothing,
)
from backfit._additive.fitting.resistant import robust_shares
from backfit._additive.fitting.route_choice import solve
from backfit._additive.fitting.scoring import Progress
from backfit._additive.likelihood import Coupling, FullInformation
from backfit._additive.model import Layout, ModelTerm, Problem, Taper
from backfit._additive.posterior.bands import band_multiplier
from backfit._additive.posterior.base import Extent, Posterior
from backfit._additive.posterior.effects import Effects
from backfit._additive.posterior.from_sums import BasisPosterior
from backfit._additive.posterior.reduced_spans import WholeBasis
from backfit._additive.posterior.term_tests import TermTests, blind_dispersion
from backfit._additive.rows.chunks import RowsInChunks
from backfit._additive.solution import FinalSums, SmootherEstimate, Solution
from backfit._additive.terms.basis import BasisEstimate, PenalizedBlock, TermBasis
from backfit._additive.terms.curve import CurveBasis
from backfit._additive.terms.functions import FUNCTIONS, lo, re, s, smoother_of, te, term
from backfit._additive.terms.random_effect import RandomEffectBasis
from backfit._additive.terms.surface import SurfaceBasis

__all__ = [
    "FUNCTIONS",
    "BasisEstimate",
    "BasisPosterior",
    "CandidateCurve",
    "CandidateDesign",
    "Coupling",
    "CurveBasis",
    "Effects",
    "Extent",
    "FinalSums",
    "FullInformation",
    "Layout",
    "LinkSearch",
    "ModelTerm",
    "PenalizedBlock",
    "Posterior",
    "Problem",
    "Progress",
    "RandomEffectBasis",
    "RowsInChunks",
    "SmootherEstimate",
    "Solution",
    "SurfaceBasis",
    "Taper",
    "TermBasis",
    "TermTests",
    "WholeBasis",
    "at_fixed_smoothing",
    "band_multiplier",
    "blind_dispersion",
    "build_terms",
    "check_free_link",
    "check_model",
    "check_terms",
    "chosen_without_copies",
    "estimability",
    "find_doubts",
    "fit_model",
    "group_term",
    "is_free",
    "is_plain_spline",
    "lo",
    "null_deviance",
    "orthonormal_term",
    "re",
    "refits",
    "robust_shares",
    "rows_at_edge",
    "s",
    "set_up_model",
    "smoother_of",
    "solve",
    "solve_model",
    "te",
    "term",
    "watched_columns",
    "with_chosen_smoothing",
    "with_power",
]
