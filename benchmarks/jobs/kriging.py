"""Kriging of the OTL circuit (Ben-Ari & Steinberg 2007): 200 points and 6 inputs."""

import numpy as np
from harness import compare
from scipy.stats import qmc
from smt.surrogate_models import KRG

import betapoint as bp

RANGES = {
    "rb1": (50, 150),
    "rb2": (25, 70),
    "rf": (0.5, 3),
    "rc1": (1.2, 2.5),
    "rc2": (0.25, 1.2),
    "gain": (50, 300),
}


def voltage(rb1, rb2, rf, rc1, rc2, gain):
    load = gain * (rc2 + 9)
    base = 12 * rb2 / (rb1 + rb2) + 0.74
    return (base * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)


def runs(count, seed):
    x = qmc.scale(qmc.LatinHypercube(6, rng=seed).random(count), *np.array([*RANGES.values()]).T)
    return x, dict(zip(RANGES, x.T, strict=True)), voltage(*x.T)


def run():
    x, points, y = runs(200, 1)
    test_x, test_points, truth = runs(10_000, 2)
    fitted = {}

    def rmse(values, count=None):
        return float(np.sqrt(np.mean((np.ravel(values) - truth[:count]) ** 2)))

    # A fit's answer is its error on a few test points, which take no time beside it.
    def ours():
        fitted["ours"] = bp.Kriging(points, y)
        return rmse(fitted["ours"].predict({k: v[:500] for k, v in test_points.items()}), 500)

    def theirs():
        model = fitted["SMT"] = KRG(theta0=[1e-2], print_global=False)
        model.set_training_values(x, y)
        model.train()
        return rmse(model.predict_values(test_x[:500]), 500)

    compare("Kriging: fit (test RMSE)", (ours, 1), {"SMT": (theirs, 1)}, {"SMT": 3}, "fit")
    compare(
        "Kriging: predict (test RMSE)",
        (lambda: rmse(fitted["ours"].predict(test_points)), len(truth)),
        {"SMT": (lambda: rmse(fitted["SMT"].predict_values(test_x)), len(truth))},
        {"SMT": 3},
        "point",
    )
    compare(
        "Kriging: variance (mean standard error)",
        (lambda: np.sqrt(fitted["ours"].variance(test_points)).mean(), len(truth)),
        {"SMT": (lambda: np.sqrt(fitted["SMT"].predict_variances(test_x)).mean(), len(truth))},
        unit="point",
    )
