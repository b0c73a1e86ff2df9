"""Small problems for the design methods."""

import betapoint as bp


def wall(unit=1):
    return bp.Problem(
        design={"t": bp.Design(9 * unit, unit, 20 * unit)},
        variables={"x": bp.Normal("t", cv=0.1)},
        responses={"y": "x"},
        limits={"y": {"lower": 5 * unit}},
    )


def mystery(start=(0.5, 1.5), **limits):
    """Song & Lee (c. 2008), with the scatter that fits their statistics."""
    return bp.Problem(
        design={"a": bp.Design(start[0], 0, 3), "b": bp.Design(start[1], 0, 3)},
        variables={"x1": bp.Normal("a", 0.025), "x2": bp.Normal("b", 0.025)},
        responses={
            "f": "2 + 0.01*(x2 - x1**2)**2 + (1 - x1)**2 + 2*(2 - x2)**2"
            " + 7*sin(0.5*x1)*sin(0.7*x1*x2)"
        },
        limits={"f": limits} if limits else None,
    )


def tolerance(design=None):
    """The std s of y is designed, from 0. Its beta is 3/s, and v is far inside its limit."""
    return bp.Problem(
        design={"s": design or bp.Design(0, 0, 5)},
        variables={"x": bp.Normal(0, "s"), "w": bp.Normal(0, 1)},
        responses={"y": "x", "v": "w - s"},
        limits={"y": {"upper": 3}, "v": {"upper": 9}},
    )
