"""Smoothing and generalized additive models, with a C++ core."""

import importlib as _importlib

__version__ = "0.1.0"

# The public names by module. Each module loads on first use, which keeps the import instant.
_MODULES = {
    "_adaptive.selection.bruto": ("BrutoFit", "bruto"),
    "_adaptive.interactions.product": ("ProductFit", "fit_product"),
    "_adaptive.interactions.screen": ("screen_pairs",),
    "_adaptive.interactions.slices": ("plot_slices",),
    "_adaptive.interactions.split": ("SurfaceSplit", "split_surface"),
    "_adaptive.mars.mars": ("mars", "turbo"),
    "_adaptive.mars.fit": ("MarsFit",),
    "_adaptive.selection.stepwise": ("stepwise",),
    "_adaptive.selection.fit": ("StepwiseFit",),
    "_adaptive.tree.tree": ("tree",),
    "_adaptive.tree.fit": ("TreeFit",),
    "_additive": ("lo", "re", "s", "te", "term"),
    "_data.terms": ("bs", "factor", "interaction", "linear", "ns", "offset", "poly"),
    "_data.warnings": (
        "AliasingWarning",
        "BoundaryWarning",
        "ConvergenceWarning",
        "FitWarning",
        "MissingDataWarning",
        "SeparationWarning",
    ),
    "_families.link_families": ("AsymmetricLink", "PowerLink", "SmoothLink"),
    "_families.links": ("Link",),
    "_families.negative_binomial": ("NegativeBinomial",),
    "_families.quasi": ("Family",),
    "_families.tweedie": ("Tweedie",),
    "_gam.fit": ("GamFit",),
    "_gam.gam": ("gam",),
    "_gam.link_estimate": ("LinkEstimate",),
    "_hatlink.fit": ("HatlinkFit",),
    "_hatlink.hatlink": ("hatlink",),
    "_hatlink.search": ("HatlinkSearchFit", "hatlink_search"),
    "_hatlink.settings": ("Rules1987",),
    "_inference.anova": ("anova",),
    "_inference.bootstrap": ("Bootstrap", "bootstrap"),
    "_inference.influence": ("Deletion", "Influence"),
    "_inference.jackknife": ("Jackknife", "jackknife"),
    "_likelihoods.cox": ("cox",),
    "_likelihoods.cox_fit": ("CoxFit",),
    "_likelihoods.matched": ("MatchedFit", "matched"),
    "_likelihoods.ordinal": ("ordinal",),
    "_likelihoods.ordinal_fit": ("OrdinalFit",),
    "_linear.fit": ("LinearFit",),
    "_linear.lm": ("lm",),
    "_linear.min_mse": ("min_mse",),
    "_linear.min_mse_fit": ("MinMseFit",),
    "_linear.penalized": ("pcr", "penalized", "ridge"),
    "_linear.penalized_fit": ("ComponentsFit", "PenalizedFit"),
    "_linear.robust": ("robust",),
    "_linear.robust_fit": ("RobustFit",),
    "_linear.subsets": ("SubsetsFit", "best_subsets"),
    "_linear.wls": ("WeightedFit", "wls"),
    "_local_likelihood.fit": ("LocalLikelihoodFit",),
    "_local_likelihood.local_likelihood": ("local_likelihood",),
    "_report.summary": ("Summary",),
    "_report.table": ("Table",),
    "_seasonal.fit": ("StlFit",),
    "_seasonal.stl": ("stl",),
    "_smoothers.custom": ("Custom",),
    "_smoothers.fit": ("SmoothFit",),
    "_smoothers.kernel": ("Kernel",),
    "_smoothers.loess": ("Loess", "NearestNeighbors"),
    "_smoothers.median": ("RunningMedian",),
    "_smoothers.radial": ("Kriging", "ThinPlate"),
    "_smoothers.regression": ("Bins", "Polynomial", "RegressionSpline"),
    "_smoothers.running": ("RunningLine", "RunningMean"),
    "_smoothers.several": ("SmoothFits",),
    "_smoothers.smooth": ("smooth",),
    "_smoothers.spline": ("Spline",),
    "_smoothers.supersmoother": ("SuperSmoother",),
    "_smoothers.tree": ("Tree",),
    "_smoothers.twice": ("Twice",),
    "_speckman.fit": ("SpeckmanFit",),
    "_speckman.speckman": ("speckman",),
    "_storage.files": ("load",),
    "_transform.ace": ("AceFit", "ace"),
    "_transform.avas": ("AvasFit", "avas"),
    "_transform.boxcox": ("BoxCoxFit", "boxcox"),
    "_transform.fit": ("TransformFit",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

# Not dask or sklearn: a star import would then need the extras, and hide those packages' names.
__all__ = sorted([*_HOMES, "datasets"])


def __getattr__(name: str) -> object:
    if name in ("dask", "datasets", "sklearn"):
        return _importlib.import_module(f"backfit.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'backfit' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f"backfit.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
