"""Published problems of reliability-based design."""

import betapoint as bp

G1, G3 = "x1**2*x2/20 - 1", "80/(x1**2 + 8*x2 + 5) - 1"
NONLINEAR_COST = "-(d1 + d2 - 10)**2/30 - (d1 - d2 + 10)**2/120"


def uniform(mean, std):
    return bp.Uniform(f"{mean} - {std}*sqrt(3)", f"{mean} + {std}*sqrt(3)")


def two_variables(family=bp.Normal):
    """Youn & Choi (2004). Minimise d1 + d2."""
    g2 = "(x1 + x2 - 5)**2/30 + (x1 - x2 - 12)**2/120 - 1"
    return bp.Problem(
        design={"d1": bp.Design(5, 1, 10), "d2": bp.Design(5, 1, 10)},
        variables={"x1": family("d1", 0.3), "x2": family("d2", 0.3)},
        responses={"g1": G1, "g2": g2, "g3": G3},
        limits={name: {"lower": 0} for name in ("g1", "g2", "g3")},
    )


def nonlinear():
    """Its highly nonlinear variant. Minimise NONLINEAR_COST."""
    y, z = "(0.9063*x1 + 0.4226*x2 - 6)", "(0.4226*x1 - 0.9063*x2)"
    return bp.Problem(
        design={"d1": bp.Design(5, 0, 10), "d2": bp.Design(5, 0, 10)},
        variables={"x1": bp.Normal("d1", 0.3), "x2": bp.Normal("d2", 0.3)},
        responses={"g1": G1, "g2": f"1 - {y}**2 - {y}**3 + 0.6*{y}**4 - {z}", "g3": G3},
        limits={name: {"lower": 0} for name in ("g1", "g2", "g3")},
    )


def cantilever():
    """Wu et al. (2001), as in the Dakota manual. Minimise w*t."""
    return bp.Problem(
        design={"w": bp.Design(2.5, 1, 4), "t": bp.Design(2.5, 1, 4)},
        variables={
            "R": bp.Normal(40000, 2000),
            "E": bp.Normal(2.9e7, 1.45e6),
            "X": bp.Normal(500, 100),
            "Y": bp.Normal(1000, 100),
        },
        responses={
            "g1": "R - 600*Y/(w*t**2) - 600*X/(w**2*t)",
            "g2": "2.2535 - 4*100**3/(E*w*t)*sqrt((Y/t**2)**2 + (X/w**2)**2)",
        },
        limits={"g1": {"lower": 0}, "g2": {"lower": 0}},
    )
