"""Plots of results. They need matplotlib: pip install "betapoint[plot]".

Each returns its axes. Without `ax` it draws on a figure of its own, which needs no screen and
which pyplot does not know of. A notebook shows it, and `ax.figure.savefig("name.png")` saves it.
"""

from betapoint.plot.designs import history, sigma_levels, trade_off
from betapoint.plot.estimates import convergence, importance
from betapoint.plot.plane import limit_state
from betapoint.plot.responses import distribution, profile

__all__ = [
    "convergence",
    "distribution",
    "history",
    "importance",
    "limit_state",
    "profile",
    "sigma_levels",
    "trade_off",
]
