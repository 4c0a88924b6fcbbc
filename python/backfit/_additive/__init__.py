"""The additive engine. Other packages import only the names below."""

from backfit._additive.building import build_terms
from backfit._additive.candidates import CandidateCurve, CandidateDesign, orthonormal_term
from backfit._additive.driver import check_model, fit_model, set_up_model
from backfit._additive.fit_warnings import find_doubts
from backfit._additive.fitting.link_search import check_free_link, is_free
from backfit._additive.fitting.refits import (
    at_fixed_smoothing,
    chosen_without_copies,
    null_deviance,
    with_chosen_smoothing,
)
from backfit._additive.fitting.scoring import Progress
from backfit._additive.gam import gam
from backfit._additive.likelihood import Coupling, FullInformation
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.posterior.effects import Effects
from backfit._additive.posterior.from_sums import BasisPosterior
from backfit._additive.results.additive_fit import AdditiveFit, GamState
from backfit._additive.results.fitted_terms import FittedTerms
from backfit._additive.results.gam_fit import GamFit
from backfit._additive.results.link_estimate import LinkEstimate
from backfit._additive.results.panels import term_panel
from backfit._additive.results.rowless import RowlessGamFit, RowlessState, gam_without_rows
from backfit._additive.results.summary import summary_with_terms
from backfit._additive.results.totals import Totals
from backfit._additive.solution import FinalSums, SmootherEstimate, Solution
from backfit._additive.terms.basis import BasisEstimate, PenalizedBlock, TermBasis
from backfit._additive.terms.curve import CurveBasis
from backfit._additive.terms.functions import FUNCTIONS, lo, re, s, te, term
from backfit._additive.terms.random_effect import RandomEffectBasis
from backfit._additive.terms.surface import SurfaceBasis

__all__ = [
    "FUNCTIONS",
    "AdditiveFit",
    "BasisEstimate",
    "BasisPosterior",
    "CandidateCurve",
    "CandidateDesign",
    "Coupling",
    "CurveBasis",
    "Effects",
    "FinalSums",
    "FittedTerms",
    "FullInformation",
    "GamFit",
    "GamState",
    "Layout",
    "LinkEstimate",
    "ModelTerm",
    "PenalizedBlock",
    "Problem",
    "Progress",
    "RandomEffectBasis",
    "RowlessGamFit",
    "RowlessState",
    "SmootherEstimate",
    "Solution",
    "SurfaceBasis",
    "TermBasis",
    "Totals",
    "at_fixed_smoothing",
    "build_terms",
    "check_free_link",
    "check_model",
    "chosen_without_copies",
    "find_doubts",
    "fit_model",
    "gam",
    "gam_without_rows",
    "is_free",
    "lo",
    "null_deviance",
    "orthonormal_term",
    "re",
    "s",
    "set_up_model",
    "summary_with_terms",
    "te",
    "term",
    "term_panel",
    "with_chosen_smoothing",
]
