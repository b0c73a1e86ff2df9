"""The yield problems that Swan (1997) works through. Expected values stand in the tests."""

import betapoint as bp


def _scattered(design, percent):
    """A normal variable for each "mean_x", with 3 std at this percentage of its mean."""
    return {name[5:]: bp.Normal(name, cv=percent / 300) for name in design}


def controller():
    """A temperature controller's switching resistance, in ratios (Taguchi & Phadke 1984)."""
    bounds = {"R1": (2.67, 6), "al": (1.33, 3), "lam": (5.33, 16), "E0": (8, 12), "Ez": (4.8, 7.2)}
    design = {f"mean_{name}": bp.Design(low, low, high) for name, (low, high) in bounds.items()}
    return bp.Problem(
        design=design,
        variables=_scattered(design, 5) | {"R3": bp.Uniform(0.898, 1.102)},
        responses={"RT": "R3*al*(Ez*lam + E0)/(Ez*al + Ez*lam - E0*al)"},
        limits={"RT": bp.Limits(1.35, 1.55)},
    )


def bridge(centre_missing=False):
    """The same controller's bridge voltage, with independent resistors."""
    design = {
        "mean_R1": bp.Design(4, 2.67, 6),
        "mean_R2": bp.Design(5.32, 3.55, 18),
        "mean_R4": bp.Design(96, 14.23, 96),
        "mean_E0": bp.Design(8, 8, 12),
        "mean_Ez": bp.Design(7.2, 4.8, 7.2),
    }
    variables = _scattered(design, 5) | {"R3": bp.Uniform(0.898, 1.102)}
    for name in ("R1", "R2", "R4") * centre_missing:
        variables[name] = bp.GappedNormal(mu=f"mean_{name}", sigma=f"mean_{name}/60", removed=0.1)
    return bp.Problem(
        design=design,
        variables=variables,
        responses={"dV": "Ez*1.4356/(1.4356 + R3) - R2*(Ez*R4 + E0*R1)/(R1*R2 + R2*R4 + R1*R4)"},
        limits={"dV": bp.Limits(-0.1, 0.1)},
    )


def thin_film(family=bp.Normal, window=0.01):
    """The impedance of a thin-film layer (Bagchi & Templeton 1994)."""
    return bp.Problem(
        design={
            "mean_A": bp.Design(25, 20, 30),
            "mean_B": bp.Design(15, 12.5, 17.5),
            "mean_C": bp.Design(5, 4, 6),
        },
        variables={
            name: family(nominal=f"mean_{name}", tolerance=tolerance)
            for name, tolerance in {"A": 1, "B": 0.67, "C": 0.33}.items()
        },
        responses={"Z": "87*log(5.98*A/(0.8*B + C))/sqrt(3.094539 + 1.41)"},
        limits={"Z": bp.Limits(85 - window, 85 + window)},
    )


def servo(uniform_load=False):
    """The steady speed of a servo's shaft (Xie 1994)."""
    design = {
        "mean_A": bp.Design(50000, 25000, 75000),
        "mean_R2": bp.Design(15000, 10000),
        "mean_R3": bp.Design(1650, 1000),
        "mean_Rm": bp.Design(10, 8, 12),
    }
    return bp.Problem(
        design=design | {"mean_K": bp.Design(1, 0.8, 1.2)},
        variables=_scattered(design, 10)
        | {
            "K": bp.Normal("mean_K", cv=0.05 / 3),
            "v1": bp.Normal(10, 1 / 3),
            "T": bp.Uniform(800, 1200) if uniform_load else bp.Normal(1000, 200 / 3),
        },
        responses={
            "omega": "(T*Rm*(2*Rm + 2*R3 + R2 + A*(Rm + R3)) + v1*K*(Rm - A*(Rm + R3)))"
            "/(K**2*(R2 + 2*R3 + 4*Rm + A*(R2 + R3 + 2*Rm)))"
        },
        limits={"omega": bp.Limits(900, 1100)},
    )


def time_constant():
    """The same servo's time constant."""
    design = {
        "mean_A": bp.Design(5e4, 1e4, 5e4),
        "mean_R": bp.Design(1200, 1e3, 1e4),
        "mean_J": bp.Design(6.6e-7, 1e-7, 2e-6),
        "mean_K": bp.Design(0.01028, 0.01, 0.05),
        "mean_Rm": bp.Design(10, 1, 10),
    }
    return bp.Problem(
        design=design,
        variables=_scattered(design, 10),
        responses={"tau": "2*J*Rm*(A*R + A*Rm + 3*R + 2*Rm)/(K**2*(2*A*R + 2*A*Rm + 3*R + 4*Rm))"},
        limits={"tau": bp.Limits(0.0622, 0.0628)},
    )


def two_pipes():
    """Heads in a network of two pipes, in feet (Carr & Savage 1996)."""
    means = {"C2": 100, "C3": 100, "h1": 196.8, "q4": 1.547, "q5": 1.547}
    return bp.Problem(
        design={"d2": bp.Design(9.5, 8, 20), "d3": bp.Design(11.7, 8, 20)},
        variables={name: bp.Normal(mean, cv=0.2 / 3) for name, mean in means.items()},
        responses={
            "hb": "h1 - 852000*3280*((q4 + q5)/(C2*d2**2.63))**(1/0.54)",
            "hc": "hb - 852000*3280*(q5/(C3*d3**2.63))**(1/0.54)",
        },
        limits={"hb": bp.Limits(90, 130), "hc": bp.Limits(90, 130)},
    )
