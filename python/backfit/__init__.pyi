"""The public names, for type checkers; `__init__.py` loads them on first use."""

from backfit import datasets as datasets
from backfit._additive.families import Family as Family
from backfit._additive.families import NegativeBinomial as NegativeBinomial
from backfit._additive.families import Tweedie as Tweedie
from backfit._additive.fit import GamFit as GamFit
from backfit._additive.gam import gam as gam
from backfit._additive.links import Link as Link
from backfit._additive.terms import re as re
from backfit._additive.terms import s as s
from backfit._additive.terms import te as te
from backfit._additive.terms import term as term
from backfit._data.terms import bs as bs
from backfit._data.terms import factor as factor
from backfit._data.terms import interaction as interaction
from backfit._data.terms import linear as linear
from backfit._data.terms import ns as ns
from backfit._data.terms import offset as offset
from backfit._data.terms import poly as poly
from backfit._data.warnings import AliasingWarning as AliasingWarning
from backfit._data.warnings import BoundaryWarning as BoundaryWarning
from backfit._data.warnings import ConvergenceWarning as ConvergenceWarning
from backfit._data.warnings import FitWarning as FitWarning
from backfit._data.warnings import MissingDataWarning as MissingDataWarning
from backfit._data.warnings import SeparationWarning as SeparationWarning
from backfit._inference.anova import anova as anova
from backfit._report.summary import Summary as Summary
from backfit._report.table import Table as Table
from backfit._smoothers.fit import SmoothFit as SmoothFit
from backfit._smoothers.running import RunningLine as RunningLine
from backfit._smoothers.running import RunningMean as RunningMean
from backfit._smoothers.smooth import smooth as smooth
from backfit._smoothers.spline import Spline as Spline

__version__: str
