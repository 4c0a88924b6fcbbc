"""Smoothing and generalized additive models, with a C++ core."""

from backfit import datasets
from backfit._additive.families import Family, NegativeBinomial, Tweedie
from backfit._additive.fit import GamFit
from backfit._additive.gam import gam
from backfit._additive.links import Link
from backfit._additive.terms import re, s, te, term
from backfit._data.terms import bs, factor, interaction, linear, ns, offset, poly
from backfit._data.warnings import (
    AliasingWarning,
    BoundaryWarning,
    ConvergenceWarning,
    FitWarning,
    MissingDataWarning,
    SeparationWarning,
)
from backfit._inference.anova import anova
from backfit._report.summary import Summary
from backfit._report.table import Table
from backfit._smoothers.fit import SmoothFit
from backfit._smoothers.running import RunningLine, RunningMean
from backfit._smoothers.smooth import smooth
from backfit._smoothers.spline import Spline

__version__ = "0.1.0"

__all__ = [
    "AliasingWarning",
    "BoundaryWarning",
    "ConvergenceWarning",
    "Family",
    "FitWarning",
    "GamFit",
    "Link",
    "MissingDataWarning",
    "NegativeBinomial",
    "RunningLine",
    "RunningMean",
    "SeparationWarning",
    "SmoothFit",
    "Spline",
    "Summary",
    "Table",
    "Tweedie",
    "anova",
    "bs",
    "datasets",
    "factor",
    "gam",
    "interaction",
    "linear",
    "ns",
    "offset",
    "poly",
    "re",
    "s",
    "smooth",
    "te",
    "term",
]
