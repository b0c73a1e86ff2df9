"""Reliability indices as smooth functions of the design, for the methods that search on them.

An estimator is made once for a run, as `RELIABILITIES[name](run, seed=, samples=, system=)`. Its
`at` gives a `Reliability` for each design, which has the indices and their derivatives.
"""

from betapoint.design.reliability.base import Estimator, Reliability
from betapoint.design.reliability.form import Form
from betapoint.design.reliability.moments import FullFactorial, ResponseSurface, usual_moments
from betapoint.design.reliability.sampling import Sampling

__all__ = ["MOMENTS", "RELIABILITIES", "Estimator", "Reliability", "usual_moments"]

RELIABILITIES: dict[str, type[Estimator]] = {
    "form": Form,
    "full_factorial": FullFactorial,
    "response_surface": ResponseSurface,
    "sampling": Sampling,
}
MOMENTS = ("full_factorial", "response_surface")
