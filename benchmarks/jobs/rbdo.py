"""Reliability-based design: calls and time by strategy, and the whole job against OpenTURNS."""

from itertools import product

import numpy as np
import openturns as ot
import peers
from cases import SIDE_IMPACT, side_impact
from cases.rbdo import NONLINEAR_COST, cantilever, nonlinear, two_variables
from harness import compare, duration, race, show
from scipy.optimize import minimize

import betapoint as bp

STRATEGIES = ("ria", "pma", "sora", "single_loop", "moments", "sampling")
BETA = bp.sigma(reliability=0.9).k


def by_strategy(title, problem, cost, beta):
    results = {}

    def job(strategy):
        options = {"minimize": cost, "beta": beta, "strategy": strategy, "check": False}
        return lambda: results.__setitem__(strategy, bp.rbdo(problem, **options))

    seconds = race({name: job(name) for name in STRATEGIES}, rounds=1)
    rows = [
        (name, f"{result.objective:.6g}", f"{result.evaluations:,}", duration(seconds[name]))
        for name, result in results.items()
    ]
    show(f"{title}, without the check", ("strategy", "objective", "calls", "time"), rows)


def side_impact_in_openturns(samples):
    """SLSQP on FORM's betas for each pair of materials, and then a check of the same size.

    Each search starts from its last design point, and the betas' gradients come from the design
    points, so nothing is differenced.
    """
    names, stds = [f"x{i}" for i in range(1, 12)], np.array([0.03] * 7 + [0.006] * 2 + [10] * 2)
    limited = [(text.replace("**", "^"), top) for text, top in SIDE_IMPACT.values() if top]
    functions = [ot.SymbolicFunction(names, [f"{top} - ({text})"]) for text, top in limited]
    together = ot.AggregatedFunction(functions)
    baseline = np.array([1, 0.9, 1, 1, 1.75, 0.8, 0.8])
    weights = np.array([4.90, 6.67, 6.98, 4.01, 1.78, 0, 2.73])

    def optimum(materials):
        known, last = {}, np.zeros((len(functions), 11))

        def analysed(d):
            if d.tobytes() not in known:
                means = np.r_[d, materials, 0, 0]
                vector = ot.RandomVector(ot.Normal(means, stds))
                betas, slopes = [], []
                for k, function in enumerate(functions):
                    output = ot.CompositeRandomVector(function, vector)
                    event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
                    found = peers.form(event, means + stds * last[k])
                    last[k] = found.getStandardSpaceDesignPoint()
                    safe = not found.getIsStandardPointOriginInFailureSpace()
                    betas.append(found.getHasoferReliabilityIndex() * (1 if safe else -1))
                    slopes.append(-last[k, :7] / betas[-1] / stds[:7])
                known[d.tobytes()] = np.array(betas) - BETA, np.array(slopes)
            return known[d.tobytes()]

        return minimize(
            lambda d: 1.98 + weights @ d,
            baseline,
            jac=lambda d: weights,
            method="SLSQP",
            bounds=list(zip(0.5 * baseline, 1.5 * baseline, strict=True)),
            constraints={
                "type": "ineq",
                "fun": lambda d: analysed(d)[0],
                "jac": lambda d: analysed(d)[1],
            },
        )

    def job():
        found = {pair: optimum(pair) for pair in product((0.192, 0.345), repeat=2)}
        pair = min((pair for pair in found if found[pair].success), key=lambda p: found[p].fun)
        sample = ot.Normal(np.r_[found[pair].x, pair, 0, 0], stds).getSample(samples)
        (np.asarray(together(sample)) <= 0).mean(axis=0)
        return found[pair].fun

    return job


def run():
    problem = side_impact()
    by_strategy("Cantilever", cantilever(), "w*t", 3)
    by_strategy("Two variables", two_variables(), "d1 + d2", 3)
    by_strategy("Highly nonlinear", nonlinear(), NONLINEAR_COST, 3)
    by_strategy("Side impact", problem, "W", BETA)
    samples = bp.rbdo(problem, minimize="W", beta=BETA).check.evaluations
    compare(
        "Side-impact RBDO with its check (kg)",
        (lambda: bp.rbdo(problem, minimize="W", beta=BETA, threads=1).objective, 1),
        {"SLSQP + OpenTURNS": (side_impact_in_openturns(samples), 1)},
        {"SLSQP + OpenTURNS": 30},
    )
