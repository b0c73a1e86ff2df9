"""Problems in OpenTURNS' terms, set up once, as a user who runs them often would."""

import openturns as ot

ot.TBB.Disable()
ot.Log.Show(ot.Log.NONE)


def failure_event(distribution, formula, level=0.0):
    """`formula` <= `level`. A symbolic function is OpenTURNS' fastest, and has exact gradients."""
    function = ot.SymbolicFunction(distribution.getDescription(), [formula.replace("**", "^")])
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution))
    return ot.ThresholdEvent(output, ot.LessOrEqual(), level)


def joint(marginals, copula=None):
    listed = list(marginals.values())
    distribution = ot.JointDistribution(listed, copula) if copula else ot.JointDistribution(listed)
    distribution.setDescription(list(marginals))
    return distribution


def form(event, start, solver=ot.AbdoRackwitz):
    """Abdo-Rackwitz is its variant of HLRF, and its fastest solver on smooth problems."""
    search = solver()
    search.setStartingPoint(start)
    search.setMaximumCallsNumber(100_000)
    search.setMaximumIterationNumber(1000)
    analysis = ot.FORM(search, event)
    analysis.run()
    return analysis.getResult()
