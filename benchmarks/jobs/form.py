"""One FORM search, from a prepared problem to the result."""

import openturns as ot
import peers
import pystra
from cases import short_column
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


def run():
    problem = short_column()
    compare(
        "One FORM search, short column (beta)",
        (lambda: bp.form(problem, starts=1).beta, 1),
        {"OpenTURNS": (column_in_openturns(), 1), "Pystra": (column_in_pystra(), 1)},
        {"OpenTURNS": 50},
    )
