"""Hard problems at default settings: error, calls and time, beside OpenTURNS and Pystra.

The peers have no automatic method. Their users' usual route to a checked answer is FORM and then
importance sampling at its design point, here asked for the same 2% interval.
"""

import contextlib
import io
import re
import time
import warnings

import numpy as np
import openturns as ot
import peers
import pystra
from cases.hard import HARDER, PUBLISHED
from harness import duration, show

import betapoint as bp

MOST_SAMPLES = 500_000  # for OpenTURNS' importance sampling


def timed(function, *arguments):
    """The function's values and the better of two times, or None if it raised."""
    best = np.inf
    for _ in range(2):
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
                warnings.simplefilter("ignore")
                values = function(*arguments)
        except Exception:  # the peers raise plain RuntimeError, TypeError and others
            return None
        best = min(best, time.perf_counter() - start)
        if best > 1:
            break
    return (*values, best)


def openturns_event(problem):
    kinds = {
        "normal": ot.Normal,
        "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
        "exponential": lambda mean, std: ot.Exponential(1 / std, mean - std),
    }
    marginals = {k: kinds[v.family](v.mean, v.std) for k, v in problem.variables.items()}
    formula = re.sub(r"\bpi\b", "pi_", problem.responses["g"])
    distribution = peers.joint(marginals)
    return peers.failure_event(distribution, formula), distribution.getMean()


def openturns_search(event, start):
    try:
        return peers.form(event, start)
    except Exception:  # its derivative-free solver is the documented second choice
        return peers.form(event, start, ot.Cobyla)


def calls_of(event):
    function = event.getFunction()
    return function.getEvaluationCallsNumber() + function.getGradientCallsNumber()


def openturns_form(event, start):
    before = calls_of(event)
    beta = openturns_search(event, start).getGeneralisedReliabilityIndex()
    return beta, calls_of(event) - before


def openturns_sampling(event, start):
    ot.RandomGenerator.SetSeed(0)
    before = calls_of(event)
    sampling = ot.PostAnalyticalImportanceSampling(openturns_search(event, start))
    sampling.setBlockSize(2000)
    sampling.setMaximumOuterSampling(MOST_SAMPLES // 2000)
    sampling.setMaximumCoefficientOfVariation(0.02 / 1.96)
    sampling.run()
    result = sampling.getResult()
    drawn = result.getOuterSampling() * result.getBlockSize()
    return result.getProbabilityEstimate(), max(calls_of(event) - before, drawn)


def pystra_form(problem):
    kinds = {
        "normal": pystra.Normal,
        "lognormal": pystra.Lognormal,
        "exponential": pystra.ShiftedExponential,
    }
    model = pystra.StochasticModel()
    for name, variable in problem.variables.items():
        model.addVariable(kinds[variable.family](name, variable.mean, variable.std))
    names = vars(np) | {"min": lambda *a: np.min(a, axis=0), "max": lambda *a: np.max(a, axis=0)}
    function = eval(f"lambda {', '.join(problem.variables)}: {problem.responses['g']}", names)

    def search():
        analysis = pystra.Form(stochastic_model=model, limit_state=pystra.LimitState(function))
        analysis.run()
        return float(analysis.getBeta()), analysis.getNoFunctionCalls()

    return search


def our_form(problem):
    result = bp.form(problem)
    return result.limits["g.lower"].beta, result.evaluations


def our_analysis(problem):
    result = bp.analyze(problem, threads=1)
    return result.pf, result.evaluations


def cell(found, value, good):
    if found is None:
        return "failed"
    return (
        f"{value(found[0])}{'' if good(found[0]) else ' WRONG'} {found[1]:,} {duration(found[2])}"
    )


def run():
    nearest, sampled = [], []
    for name, (problem, pf, beta) in (PUBLISHED | HARDER).items():
        event = openturns_event(problem)
        searches = timed(our_form, problem), timed(openturns_form, *event)
        searches += (timed(pystra_form(problem)),)
        right = ("{:.3f}".format, lambda found, beta=beta: abs(found - beta) < 0.01)
        nearest.append((name, f"{beta:.3f}", *(cell(found, *right) for found in searches)))
        estimates = timed(our_analysis, problem), timed(openturns_sampling, *event)
        right = (
            lambda found, pf=pf: f"{found / pf - 1:+.1%}",
            lambda found, pf=pf: abs(found / pf - 1) < 0.05,
        )
        sampled.append((name, f"{pf:.2e}", *(cell(found, *right) for found in estimates)))
    header = ("problem", "true", "betapoint form", "OpenTURNS", "Pystra")
    show("Nearest design point: beta, calls, time", header, nearest)
    header = ("problem", "true pf", "betapoint analyze", "OpenTURNS FORM + importance sampling")
    show("Probability to 2%: error, calls, time", header, sampled)
