import numpy as np
import pytest
from cases import example_path
from cases.yields import servo, two_pipes

import betapoint as bp
from betapoint._core.evaluator import Meter

LOOPS = example_path("pipe_network")
PIPE = {"length": 3280, "units": "US"}


def states_at(problem, x):
    """Every state by name, at these points."""
    shown = bp.Problem(
        variables=problem.variables,
        design=problem.design,
        states=problem.states,
        equations=problem.equations,
    )
    y = shown._model.factory(shown._start.parameters)(Meter()).values(x)
    return dict(zip(shown.responses, y, strict=True))


def solved(network):
    return {k: v[0] for k, v in states_at(bp.Problem(network=network), np.empty((0, 1))).items()}


def assert_same(closed, network):
    built = bp.Problem(
        variables=closed.variables, design=closed.design, limits=closed.limits, network=network
    )
    found, wanted = (bp.monte_carlo(problem, samples=5000) for problem in (built, closed))
    assert found.pf == wanted.pf
    for name, item in wanted.responses.items():
        assert found.responses[name].mean == pytest.approx(item.mean, rel=1e-10)
        assert found.responses[name].std == pytest.approx(item.std, rel=1e-10)
    return [item.beta for item in bp.form(built).limits.values()]


def test_two_pipes_match_their_closed_form():
    network = (
        bp.Network()
        .source("reservoir", ["ha"], across="h1")
        .pipe("p2", ["ha", "hb"], diameter="d2", roughness="C2", **PIPE)
        .pipe("p3", ["hb", "hc"], diameter="d3", roughness="C3", **PIPE)
        .demand("town", ["hb"], through="q4")
        .demand("farm", ["hc"], through="q5")
    )
    betas = assert_same(two_pipes(), network)
    assert betas == pytest.approx([1.58598, 0.61568, 1.16277, 1.05689], abs=1e-4)


def test_the_servo_matches_its_closed_form():
    network = (
        bp.Network()
        .source("command", ["given"], across="v1")
        .resistor("input", ["given", "sum"], resistance="R2")
        .resistor("feedback", ["drive", "sum"], resistance="R2")
        .resistor("sense", ["speed", "sum"], resistance="R3")
        .amplifier("amplifier", ["ground", "sum", "drive"], gain="A")
        .motor("motor", ["drive", "ground", "omega"], constant="K", resistance="Rm")
        .motor("tachometer", ["speed", "ground", "omega"], constant="K", resistance="Rm")
        .source("load", ["omega"], through="T")
    )
    assert assert_same(servo(), network) == pytest.approx([1.07352, 1.10487], abs=1e-5)


def test_loops_conserve_flow_whichever_way_it_runs():
    problem = bp.load(LOOPS)
    x = problem._start.transform.to_x(np.random.default_rng(1).normal(size=(15, 600)))
    x[9:, :300] = np.random.default_rng(2).normal(size=(6, 300))  # some districts feed in
    x[9:, 0] = 0  # and all is at rest
    z, given = states_at(problem, x), dict(zip(problem.variables, x, strict=True))
    ends = dict(enumerate(["AB", "BC", "BD", "DE", "DF", "FG", "CE", "EG"], 1))
    for node in "BCDEFG":
        arriving = sum(z[f"p{i}"] * ((b == node) - (a == node)) for i, (a, b) in ends.items())
        np.testing.assert_allclose(arriving, given[f"q{node}"], atol=1e-12)
    for i, (a, b) in ends.items():
        q, d = z[f"p{i}"], problem.design[f"d{i}"].start
        loss = 852000 * 3280 * np.sign(q) * (abs(q) / (given[f"C{i}"] * d**2.63)) ** (1 / 0.54)
        np.testing.assert_allclose(z[f"h{a}"] - z[f"h{b}"], loss, rtol=1e-9, atol=1e-9)
        assert q.min() < 0 < q.max()


def test_a_bridge_and_a_dead_end_carry_nothing():
    pipe = {"length": 1000, "diameter": 0.3, "roughness": 120, "units": "SI"}
    network = bp.Network().source("s", ["a"], across=50).demand("use", ["d"], through=0.2)
    for a, b in ("ab", "ac", "bd", "cd", "bc", "de", "ef"):
        network = network.pipe(a + b, [a, b], **pipe)
    z = solved(network)
    assert [z["bc"], z["de"], z["ef"]] == pytest.approx([0, 0, 0], abs=1e-9)
    # Hazen and Williams's own form: speed = 0.849*C*radius**0.63*slope**0.54.
    slope = (0.1 / (np.pi * 0.15**2) / (0.849 * 120 * 0.075**0.63)) ** (1 / 0.54)
    assert 50 - z["f"] == pytest.approx(2000 * slope, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "wanted"),
    [
        ("across = 2*through*abs(through)", 2),
        ("through = sign(across)*sqrt(abs(across)/2)", 2),
        ("through = 8e-14*(exp(across/0.025) - 1)", 9.187),
    ],
)
def test_any_law(law, wanted):
    network = bp.Network().source("s", ["a"], across=10).resistor("r", ["a", "b"], resistance=1)
    z = solved(network.component("part", ["b", "ground"], law=law))
    assert z["part"] == pytest.approx(z["s"]) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"kind": "resistor", "nodes": ["b", "c"], "resistance": 1}, "floating nodes b, c"),
        ({"kind": "demand", "nodes": ["b"], "through": 1}, "floating node b"),
        ({"kind": "source", "nodes": ["a"], "across": 1}, "singular.*nothing fixes s, new"),
        ({"kind": "source", "nodes": ["a"], "across": 2}, "network.s, network.new: .*singular"),
        ({"kind": "source", "nodes": ["b"]}, "network.new: give exactly one"),
        ({"kind": "resister"}, 'network.new: unknown kind "resister". Did you mean "resistor"'),
        ({"nodes": ["a"]}, "network.new: it needs a kind"),
        ({"kind": "resistor", "nodes": ["a", "b"]}, "network.new: this resistor needs resistance"),
        ({"kind": "resistor", "ohms": 1}, 'network.new: unknown key "ohms"'),
        ({"kind": "resistor", "nodes": ["a"], "resistance": 1}, r"nodes must be \[from, to\]"),
        ({"kind": "resistor", "nodes": ["a", 0], "resistance": 1}, "0 cannot be a name"),
        ({"kind": "resistor", "nodes": ["a", "s"], "resistance": 1}, '"s" is used twice'),
        ({"kind": "demand", "nodes": ["a"], "through": "Q"}, 'network.new: unknown name "Q"'),
        ({"kind": "demand", "nodes": ["a"], "through": "1)+(2"}, "network.new.through: "),
        ({"kind": "component", "nodes": ["a", "b"], "law": "1 = 2"}, "must use across or through"),
    ],
)
def test_wrong_networks_are_refused(entry, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.Problem(network={"s": {"kind": "source", "nodes": ["a"], "across": 1}, "new": entry})


def test_loops_can_be_centred_under_a_cost_cap():
    problem = bp.load(LOOPS)

    def measure(design):
        return sum(np.exp(-2 * item.beta) for item in bp.form(problem, at=design).limits.values())

    def cost(design):
        return 0.331 * 3280 * sum(d**1.51 for d in design.values())

    start = {name: item.start for name, item in problem.design.items()}
    result = bp.center_design(problem, cost="cost", max_cost=cost(start), check=False)
    assert result.status == "converged"
    assert cost(result.design) == pytest.approx(cost(start), rel=1e-5)
    best = measure(result.design)
    assert best < measure(start) / 2
    for name in ("d1", "d2", "d5"):  # no trade with another pipe does better
        for change in (-0.2, 0.2):
            moved = dict(result.design) | {name: result.design[name] + change}
            spare = (cost(result.design) - cost(moved)) / (0.331 * 3280)
            moved["d3"] = (moved["d3"] ** 1.51 + spare) ** (1 / 1.51)
            assert measure(moved) > best
