"""Published problems that serve many methods. Expected values stand in the tests."""

import math

import betapoint as bp


def clutch(lower=5, upper=9, normal=False):
    """Fortini's clutch (Greenwood & Chase 1990; Seo & Kwak 2002). Limits in degrees."""
    return bp.Problem(
        variables={
            "x1": bp.Normal(55.29, 0.0793) if normal else bp.Beta(55.29, 0.0793, alpha=5, beta=5),
            "x2": bp.Normal(22.86, 0.0043),
            "x3": bp.Normal(22.86, 0.0043),
            "x4": (bp.Normal if normal else bp.Rayleigh)(101.6, 0.0793),
        },
        responses={"y": "acos((x1 + (x2 + x3)/2)/(x4 - (x2 + x3)/2))"},
        limits={"y": bp.Limits(lower and math.radians(lower), upper and math.radians(upper))},
    )


def truss(limit=11):
    """Midspan deflection of a 23-bar truss, in cm (Lee & Kwak 2006)."""
    means = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
    return bp.Problem(
        variables={name: bp.LogNormal(mean, cv=0.1) for name, mean in means.items()}
        | {f"P{i}": bp.Gumbel(5e4, 7.5e3) for i in range(1, 7)},
        responses={
            "w": "100*((36*P1 + 100*P2 + 140*P3 + 140*P4 + 100*P5 + 36*P6)/(E1*A1)"
            " + 2*sqrt(2)*(P1 + 3*P2 + 5*P3 + 5*P4 + 3*P5 + P6)/(E2*A2))"
        },
        limits={"w": bp.Limits(upper=limit)},
    )


def short_column(level=0):
    """Kuschel & Rackwitz (1997), as in the Dakota examples."""
    return bp.Problem(
        variables={"P": bp.Normal(500, 100), "M": bp.Normal(2000, 400), "Y": bp.LogNormal(5, 0.5)},
        correlation={("P", "M"): 0.5},
        constants={"b": 5, "h": 15},
        responses={"g": "1 - 4*M/(b*h**2*Y) - (P/(b*h*Y))**2"},
        limits={"g": bp.Limits(lower=level)},
    )


def cylinder():
    """A hollow cylinder in torsion (D'Errico & Zaino 1988; Swan 1997)."""
    return bp.Problem(
        design={"outer": bp.Design(2.4, 1.8, 3), "inner": bp.Design(2.0, 0.5, 2.5)},
        variables={
            "a": bp.Normal("outer", 0.02),
            "b": bp.Normal("inner", 0.02),
            "M": bp.Normal(1200, 60),
            "T": bp.Normal(900, 90),
        },
        responses={"tau": "16*a*M/(pi*(a**4 - b**4))", "g": "T - tau"},
        limits={"g": bp.Limits(lower=0)},
    )


SIDE_IMPACT = {
    "W": ("1.98 + 4.90*x1 + 6.67*x2 + 6.98*x3 + 4.01*x4 + 1.78*x5 + 2.73*x7", None),
    "abd": ("1.16 - 0.3717*x2*x4 - 0.00931*x2*x10 - 0.484*x3*x9 + 0.01343*x6*x10", 1.0),
    "Dup": (
        "28.98 + 3.818*x3 - 4.2*x1*x2 + 0.0207*x5*x10 + 6.63*x6*x9 - 7.7*x7*x8 + 0.32*x9*x10",
        32,
    ),
    "Dmid": (
        "33.86 + 2.95*x3 + 0.1792*x10 - 5.057*x1*x2 - 11.0*x2*x8 - 0.0215*x5*x10 - 9.98*x7*x8"
        " + 22.0*x8*x9",
        32,
    ),
    "Dlow": ("46.36 - 9.9*x2 - 12.9*x1*x8 + 0.1107*x3*x10", 32),
    "VCup": (
        "0.261 - 0.0159*x1*x2 - 0.188*x1*x8 - 0.019*x2*x7 + 0.0144*x3*x5 + 0.0008757*x5*x10"
        " + 0.08045*x6*x9 + 0.00139*x8*x11 + 0.00001575*x10*x11",
        0.32,
    ),
    "VCmid": (
        "0.214 + 0.00817*x5 - 0.131*x1*x8 - 0.0704*x1*x9 + 0.03099*x2*x6 - 0.018*x2*x7"
        " + 0.0208*x3*x8 + 0.121*x3*x9 - 0.00364*x5*x6 + 0.0007715*x5*x10 - 0.0005354*x6*x10"
        " + 0.00121*x8*x11 + 0.00184*x9*x10 - 0.018*x2**2",
        0.32,
    ),
    "VClow": ("0.74 - 0.61*x2 - 0.163*x3*x8 + 0.001232*x3*x10 - 0.166*x7*x9 + 0.227*x2**2", 0.32),
    "FPS": ("4.72 - 0.5*x4 - 0.19*x2*x3 - 0.0122*x4*x10 + 0.009325*x6*x10 + 0.000191*x11**2", 4.0),
    "VB": (
        "10.58 - 0.674*x1*x2 - 1.95*x2*x8 + 0.02054*x3*x10 - 0.0198*x4*x10 + 0.028*x6*x10",
        9.9,
    ),
    "VD": (
        "16.45 - 0.489*x3*x7 - 0.843*x5*x6 + 0.0432*x9*x10 - 0.0556*x9*x11 - 0.000786*x11**2",
        15.7,
    ),
}


def side_impact():
    """Gu et al. (2001), with the scatter of Koch, Yang & Gu (2004). x[i] has the mean d[i]."""
    baseline = [1, 0.9, 1, 1, 1.75, 0.8, 0.8]
    design = {f"d{i}": bp.Design(t, 0.5 * t, 1.5 * t) for i, t in enumerate(baseline, 1)}
    design |= {f"d{i}": bp.Design(0.192, choices=[0.192, 0.345]) for i in (8, 9)}
    return bp.Problem(
        design=design,
        variables={f"x{i}": bp.Normal(f"d{i}", 0.03 if i < 8 else 0.006) for i in range(1, 10)}
        | {"x10": bp.Normal(0, 10), "x11": bp.Normal(0, 10)},
        responses={name: formula for name, (formula, _) in SIDE_IMPACT.items()},
        limits={name: bp.Limits(upper=top) for name, (_, top) in SIDE_IMPACT.items() if top},
    )


def two_bar():
    """Song & Lee (c. 2008), with a load of 150 kN and a modulus of 210 GPa."""
    return bp.Problem(
        design={"mean_d": bp.Design(50, 20, 80), "mean_H": bp.Design(400, 200, 1000)},
        variables={
            "d": bp.Normal("mean_d", 0.5),
            "H": bp.Normal("mean_H", 10),
            "B": bp.Normal(750, 10),
        },
        responses={
            "L": "sqrt(B**2 + H**2)",
            "W": "2*pi*d*2.5*7850e-9*L",
            "S": "150000*L/(2*pi*d*2.5*H)",
            "Y": "S/400",
            "Z": "S/(pi**2*210000*d**2/(8*L**2))",
        },
        limits={"Y": {"upper": 1}, "Z": {"upper": 1}},
    )
