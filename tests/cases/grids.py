"""For the 3^n methods: problems of any width, and their whole grid in NumPy."""

import math
from functools import reduce
from types import SimpleNamespace

import numpy as np

import betapoint as bp

FAMILIES = [bp.Gumbel, bp.LogNormal, bp.Normal]


def problem_of(formula, count, **parts):
    variables = {f"x{i}": FAMILIES[i % 3](1 + i % 4, 0.2) for i in range(count)}
    responses = formula if isinstance(formula, dict) else {"y": formula}
    return bp.Problem(variables=variables, responses=responses, **parts)


def total(term, count):
    return "(" + " + ".join(map(term, range(count))) + ")"


def brute_force(problem):
    """Each response's four moments, and their correlations, by the rule of Seo & Kwak (2002)."""
    names, weights = vars(np) | {"max": np.maximum}, []
    for k, (name, v) in enumerate(problem.variables.items()):
        sk, rest = v.skewness, v.kurtosis - v.skewness**2
        r = math.sqrt(4 * v.kurtosis - 3 * sk**2)
        shape = (3,) + (1,) * (len(problem.variables) - 1 - k)
        names[name] = (v.mean + v.std * np.array([sk - r, 0, sk + r]) / 2).reshape(shape)
        weights.append(np.reshape([r + sk, 2 * r * (rest - 1), r - sk], shape) / (2 * r * rest))
    w = reduce(np.multiply, weights)
    for name, formula in problem.responses.items():
        names[name] = eval(formula, names) + 0 * w
    y, w = np.array([names[name].ravel() for name in problem.responses]), w.ravel()
    mean = (y * w).sum(axis=1)  # pairwise, and so closer than a matrix product
    std = np.sqrt(((y - mean[:, None]) ** 2 * w).sum(axis=1))
    z = (y - mean[:, None]) / std[:, None]
    return np.transpose([mean, std, (z**3 * w).sum(axis=1), (z**4 * w).sum(axis=1)]), z * w @ z.T


def never_by_parts(monkeypatch):
    """Makes `full_factorial` visit every point, even of a formula that separates."""
    never = SimpleNamespace(effort=math.inf)
    monkeypatch.setattr("betapoint.analysis.grid_layout.Separated", lambda *given: never)
