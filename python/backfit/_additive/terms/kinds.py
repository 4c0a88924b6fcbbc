"""The basis of each kind of penalized term, by the name of its function."""

from backfit._additive.terms.basis import TermBasis
from backfit._additive.terms.curve import CurveBasis
from backfit._additive.terms.random_effect import RandomEffectBasis
from backfit._additive.terms.surface import SurfaceBasis

BASES: dict[str, type[TermBasis]] = {"s": CurveBasis, "te": SurfaceBasis, "re": RandomEffectBasis}
