"""Problems with known answers that are hard in different ways. Failure is g <= 0.

PUBLISHED is from the black-box reliability challenge (Rozsas & Slobbe 2019) and the classic
literature, with pf recomputed by quadrature or simulation. HARDER has closed forms or
one-dimensional integrals. Each entry is (problem, pf, the nearest design point's beta).
"""

import math

from scipy.integrate import quad
from scipy.special import k0
from scipy.stats import chi2, gamma, norm

import betapoint as bp
from cases.tools import single, standard


def total(pattern, first, last):
    return "(" + " + ".join(pattern.format(i) for i in range(first, last + 1)) + ")"


def integral(function, low, high):
    return quad(function, low, high, epsabs=0, epsrel=1e-9, limit=400)[0]


def exponentials(count, bound):
    variables = {f"x{i + 1}": bp.Exponential(1, 1) for i in range(count)}
    return single(f"{total('x{}', 1, count)} - {bound}", **variables)


def four_branch(near, far):
    bowl = f"{near} + 0.1*(u1 - u2)**2"
    return standard(
        f"min({bowl} - (u1 + u2)/sqrt(2), {bowl} + (u1 + u2)/sqrt(2),"
        f" u1 - u2 + {far}*sqrt(2), u2 - u1 + {far}*sqrt(2))",
        2,
    )


RP8 = single(
    "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6",
    **{f"x{i}": bp.LogNormal(120, 12) for i in range(1, 5)},
    x5=bp.LogNormal(50, 10),
    x6=bp.LogNormal(40, 8),
)
RP53 = single(
    "sin(5*x1/2) + 2 - (x1**2 + 4)*(x2 - 1)/20", x1=bp.Normal(1.5, 1), x2=bp.Normal(2.5, 1)
)
BEAM = single("R - F/(pi*100)", R=bp.LogNormal(300, 30), F=bp.Normal(75000, 5000))

PUBLISHED = {
    "RP8": (RP8, 7.897937e-4, 3.2116),
    "RP22": (standard("2.5 - (u1 + u2)/sqrt(2) + 0.1*(u1 - u2)**2", 2), 4.207306e-3, 2.5),
    "RP25": (standard("max(u1**2 - 8*u2 + 16, -16*u1 + u2 + 32)", 2), 4.148566e-5, 3.3689),
    "RP31": (standard("2 - u2 + 256*u1**4", 2), 3.226681e-3, 2),
    "RP33": (standard("min(-u1 - u2 - u3 + 3*sqrt(3), -u3 + 3)", 3), 2.575598e-3, 3),
    "RP53": (RP53, 3.132049e-2, 1.1852),
    "RP54": (exponentials(20, 8.951), 9.906031e-4, 1.5934),
    "RP63": (standard(f"0.1*{total('u{}**2', 2, 100)} - 4.5 - u1", 100), 3.769436e-4, -4.5),
    "RP75": (standard("3 - u1*u2", 2), 9.819299e-3, 2.4495),
    "RP89": (standard("min(-u1**2 - u2 + 8, -u1/5 - u2 + 6)", 2), 5.471281e-3, 2.7839),
    "RP107": (standard(f"5*sqrt(10) - {total('u{}', 1, 10)}", 10), 2.866516e-7, 5),
    "four-branch": (four_branch(3, 3.5), 2.222795e-3, 3),
    "R-S": (single("R - S", R=bp.Normal(4, 1), S=bp.Normal(2, 1)), 7.864960e-2, 1.4142),
    "axial beam": (BEAM, 2.919819e-2, 1.8810),
}

HARDER = {
    "six-sigma branches": (
        four_branch(6, 6.2),
        2 * norm.sf(6.2) + 4 * integral(lambda t: norm.pdf(t) * norm.sf(6 + 0.2 * t * t), 0, 6.2),
        6,
    ),
    "six-sigma product": (standard("18 - u1*u2", 2), integral(k0, 18, 80) / math.pi, 6),
    "thin tongue": (
        standard("5.5 - u2 + 256*u1**4", 2),
        integral(lambda t: norm.pdf(t) * norm.sf(5.5 + 256 * t**4), -1, 1),
        5.5,
    ),
    "corner of five": (
        standard("max(" + ", ".join(f"{i}*(2.2 - u{i})" for i in range(1, 6)) + ")", 8),
        norm.sf(2.2) ** 5,
        2.2 * math.sqrt(5),
    ),
    "steps": (standard("5.5 - floor(u1) + 0*u2", 2), norm.sf(6), 6),
    "island": (
        standard("min(6 - u1, 50*((u1 + 3)**2 + (u2 - 5)**2 - 0.25))", 2),
        norm.sf(6)
        + integral(
            lambda t: norm.pdf(34**0.5 + t) * (1 - 2 * norm.sf((0.25 - t * t) ** 0.5)), -0.5, 0.5
        ),
        34**0.5 - 0.5,
    ),
    "hidden plane, 100": (
        standard(
            f"min(6.2 - {total('u{}', 1, 100)}/10, 1000*(5.8 + {total('u{}', 1, 25)}/5))", 100
        ),
        norm.sf(6.2) + norm.sf(5.8),
        5.8,
    ),
    "100 regions": (
        standard("6.5 - max(" + ", ".join(f"u{i}" for i in range(1, 101)) + ")", 100),
        100 * norm.sf(6.5),
        6.5,
    ),
    "bowl, 100": (
        standard(f"0.1*{total('u{}**2', 2, 100)} - 0.5 - u1", 100),
        integral(lambda q: chi2.pdf(q, 99) * norm.sf(0.1 * q - 0.5), 5, 200),
        -0.5,
    ),
    "100 exponentials": (
        exponentials(100, 50),
        gamma.cdf(50, 100),
        -10 * norm.ppf(1 - math.exp(-0.5)),
    ),
    "outside a sphere, 10": (standard(f"64 - {total('u{}**2', 1, 10)}", 10), chi2.sf(64, 10), 8),
    "outside a sphere, 100": (
        standard(f"210 - {total('u{}**2', 1, 100)}", 100),
        chi2.sf(210, 100),
        210**0.5,
    ),
}
