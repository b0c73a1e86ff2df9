"""How likely is a pulse to push a yielding mount too far? A plain function, compiled as it is."""

import math
import time

import betapoint as bp


def peak_displacement(mass, stiffness, strength, force):
    """Four seconds of a damped mass on an elastic, perfectly plastic spring, in metres."""
    dt = 0.01
    damping = 0.1 * math.sqrt(stiffness * mass)
    u = v = slip = peak = 0.0
    for step in range(400):
        t = step * dt
        load = force * math.sin(math.pi * t) if t < 1 else 0.0
        spring = stiffness * (u - slip)
        if abs(spring) > strength:
            spring = math.copysign(strength, spring)
            slip = u - spring / stiffness
        v += (load - damping * v - spring) / mass * dt
        u += v * dt
        peak = max(peak, abs(u))
    return peak


problem = bp.Problem(
    variables={
        "mass": bp.LogNormal(1, cv=0.05),
        "stiffness": bp.LogNormal(40, cv=0.1),
        "strength": bp.LogNormal(14, cv=0.1),
        "force": bp.Normal(10, 2),
    },
    responses={"peak": peak_displacement},
    limits={"peak": bp.Limits(upper=2.0)},
)

if __name__ == "__main__":
    start = time.perf_counter()
    result = bp.analyze(problem)
    print(result)
    print(f"The function ran as {result.evaluated_as['peak']!r}", end=", ")
    print(f"{result.evaluations:,} times in {time.perf_counter() - start:.2f} s.")
