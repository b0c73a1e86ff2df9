"""Ways to make and alter a problem, and to read a result."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import betapoint as bp
from betapoint.compiler.formula import parse
from betapoint.runner.run import Run


def single(formula, lower=0.0, upper=None, **variables):
    """One response `g`, which fails at or below 0 unless other limits are given."""
    return bp.Problem(
        variables=variables, responses={"g": formula}, limits={"g": bp.Limits(lower, upper)}
    )


def standard(formula, count):
    """`single` on standard normals u1, u2, ..."""
    return single(formula, **{f"u{i + 1}": bp.Normal(0, 1) for i in range(count)})


def changed(problem, **parts):
    kept = ("variables", "responses", "limits", "system", "correlation", "constants", "design")
    return bp.Problem(**{name: getattr(problem, name) for name in kept} | parts)


def four(moments):
    return moments.mean, moments.std, moments.skewness, moments.kurtosis


class Counted:
    """A formula as a plain function of floats, which keeps the points that it was called at."""

    NAMES = vars(np) | {
        "min": min,
        "max": max,
        "acos": np.arccos,
        "asin": np.arcsin,
        "atan": np.arctan,
        "where": lambda condition, a, b: a if condition else b,
    }

    def __init__(self, formula):
        self.points = []
        code = compile(formula.strip().replace("^", "**"), "formula", "eval")
        names = parse(formula).inputs

        def call(*values):
            self.points.append(values)
            return float(eval(code, self.NAMES, dict(zip(names, values, strict=True))))

        listed = ", ".join(names)
        self.function = eval(f"lambda {listed}: call({listed})", {"call": call})


def black_box(problem):
    """The same problem with each formula hidden, and the `Counted` of each response."""
    counted = {name: Counted(formula) for name, formula in problem.responses.items()}
    hidden = {name: bp.BlackBox(item.function) for name, item in counted.items()}
    return changed(problem, responses=hidden), counted


def at(problem, *values):
    """The option `at` for these values of the design variables, in order."""
    return dict(zip(problem.design, values, strict=True))


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def example_path(name):
    return Path(bp.__file__).parent / "examples" / f"{name}.toml"


def evaluator_of(problem, **options):
    return Run(problem, bp.form, options).evaluator()


def printed_apart(code):
    """From a process of its own: once JAX has started its threads, no test may fork."""
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.check_output([sys.executable, "-c", code], env=os.environ | paths, text=True)


def manual_page(name):
    return (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text("utf-8")
