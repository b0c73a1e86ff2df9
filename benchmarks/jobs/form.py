"""One FORM search, from a prepared problem to the result."""

import numba
import numpy as np
import openturns as ot
import peers
import pystra
from cases import changed, short_column, single
from harness import compare

import betapoint as bp

COLUMN = "1 - 4*M/(1125*Y) - (P/(75*Y))**2"


def column_in_openturns():
    marginals = {
        "P": ot.Normal(500, 100),
        "M": ot.Normal(2000, 400),
        "Y": ot.LogNormalMuSigma(5, 0.5).getDistribution(),
    }
    correlation = ot.CorrelationMatrix(3)
    correlation[0, 1] = 0.5
    distribution = peers.joint(marginals, ot.NormalCopula(correlation))
    event, start = peers.failure_event(distribution, COLUMN), distribution.getMean()
    return lambda: peers.form(event, start).getGeneralisedReliabilityIndex()


def column_in_pystra():
    model = pystra.StochasticModel()
    model.addVariable(pystra.Normal("P", 500, 100))
    model.addVariable(pystra.Normal("M", 2000, 400))
    model.addVariable(pystra.Lognormal("Y", 5, 0.5))
    model.setCorrelation(pystra.CorrelationMatrix([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]))
    limit = pystra.LimitState(lambda P, M, Y: 1 - 4 * M / (1125 * Y) - (P / (75 * Y)) ** 2)

    def search():
        analysis = pystra.Form(stochastic_model=model, limit_state=limit)
        analysis.run()
        return float(analysis.getBeta())

    return search


def lognormals(count):
    """A weighted sum of squares, so that the search has to iterate."""
    weights = 1 + np.arange(count) % 7 / 7
    bound = 1.01 * weights.sum() + 3.5 * 0.2 * np.linalg.norm(weights)
    formula = f"{bound} - (" + " + ".join(f"{w}*x{i}**2" for i, w in enumerate(weights)) + ")"
    return formula, single(formula, **{f"x{i}": bp.LogNormal(1, 0.1) for i in range(count)})


def run():
    problem, openturns = short_column(), column_in_openturns()
    compare(
        "One FORM search, short column (beta)",
        (lambda: bp.form(problem, starts=1).beta, 1),
        {"OpenTURNS": (openturns, 1), "Pystra": (column_in_pystra(), 1)},
        {"OpenTURNS": 150},
    )
    function = numba.cfunc("f8(f8, f8, f8)")(
        lambda P, M, Y: 1 - 4 * M / (1125 * Y) - (P / (75 * Y)) ** 2
    )
    native = changed(problem, responses={"g": function})
    compare(
        "The same with the model as a C function",
        (lambda: bp.form(native, starts=1).beta, 1),
        {"OpenTURNS": (openturns, 1)},
    )
    at = {"h": np.linspace(15, 40, 10_000)}
    compare(
        "The same in a batch of 10,000 heights (the first one's beta)",
        (lambda: bp.form(problem, at=at, threads=1).beta[0], 10_000),
        {"OpenTURNS": (openturns, 1)},
        {"OpenTURNS": 500},
        "search",
    )
    formula, wide = lognormals(1000)
    marginal = ot.LogNormalMuSigma(1, 0.1).getDistribution()
    distribution = peers.joint(dict.fromkeys(wide.variables, marginal))
    # A Python function with its own gradient is OpenTURNS' quickest for so many variables.
    weights, bound = 1 + np.arange(1000) % 7 / 7, float(formula.split()[0])
    function = ot.PythonFunction(
        1000,
        1,
        lambda x: [bound - weights @ np.square(x)],
        gradient=lambda x: (-2 * weights * x)[:, None],
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution))
    event, start = ot.ThresholdEvent(output, ot.LessOrEqual(), 0), distribution.getMean()
    compare(
        "One FORM search, 1,000 lognormals (beta)",
        (lambda: bp.form(wide, starts=1).beta, 1),
        {"OpenTURNS": (lambda: peers.form(event, start).getGeneralisedReliabilityIndex(), 1)},
        {"OpenTURNS": 300},
    )
