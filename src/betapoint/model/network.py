"""Linear-graph networks: components between nodes, stamped into state equations."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from betapoint import checks
from betapoint.compiler.formula import parse
from betapoint.errors import ProblemError, listing, located
from betapoint.model.equations import Equations, sides

Value = float | str
GROUND = "ground"
_KINDS = ("resistor", "source", "demand", "amplifier", "motor", "pipe", "component")
# Hazen and Williams's coefficient, and the flow at unit speed in a pipe of unit diameter.
_PIPE_UNITS = {"SI": (10.67, 0.7854), "US": (852_000, 0.005454)}
_FLOW_EXPONENT = 1 / 0.54
# Below this speed a pipe's loss turns linear, so that a loop at rest still has a Jacobian.
_CREEP = 1e-7


class _Part(NamedTuple):
    name: str
    nodes: Sequence[str]
    law: str
    flows: Sequence[tuple[str, str, str]]  # what it takes from one node and gives to another
    start: Value = 0.0
    ties: bool = True  # its law involves the difference between the two ends of each flow


@dataclass(frozen=True)
class Network:
    """Components between nodes, for `Problem(network=...)` (Swan 1997).

    Each node has an *across* value (voltage, head, speed, temperature), which is 0 at "ground".
    Each component has a *through* value (current, flow, torque, heat), and these balance at every
    node. Both are states, under the node's or the component's name. The network is steady: it has
    no storage. A value is a number or a formula. Each method returns a new, larger network.

    >>> import betapoint as bp
    >>> divider = (
    ...     bp.Network()
    ...     .source("supply", ["top"], across=12)
    ...     .resistor("upper", ["top", "out"], resistance="R")
    ...     .resistor("lower", ["out", "ground"], resistance=100)
    ... )
    >>> problem = bp.Problem(
    ...     variables={"R": bp.Normal(200, 10)}, network=divider, limits={"out": {"lower": 3.75}}
    ... )
    >>> round(bp.form(problem).beta, 4)
    2.0
    """

    _parts: tuple[_Part, ...] = field(default=(), init=False)

    def __repr__(self) -> str:
        return f"Network({listing(part.name for part in self._parts)})"

    def resistor(self, name: str, nodes: Sequence[str], *, resistance: Value) -> Network:
        """A linear loss from the first node to the second."""
        a, b = _nodes(name, nodes, "from", "to")
        law = f"{_drop(a, b)} = {_value(name, 'resistance', resistance)}*{name}"
        return self._with(_Part(name, nodes, law, [(a, b, name)]))

    def source(
        self,
        name: str,
        nodes: Sequence[str],
        *,
        across: Value | None = None,
        through: Value | None = None,
    ) -> Network:
        """Holds the first node `across` above the second, or drives `through` into the first.

        The second node is ground if it is left out. Its own value is what it delivers.
        """
        a, b = _nodes(name, nodes, "plus", "minus", grounded=True)
        if (across is None) == (through is None):
            raise ProblemError(f"network.{name}: give exactly one of across and through.")
        if across is None:
            law = f"{name} = {_value(name, 'through', through)}"
        else:
            law = f"{_drop(a, b)} = {_value(name, 'across', across)}"
        return self._with(_Part(name, nodes, law, [(b, a, name)], ties=through is None))

    def demand(self, name: str, nodes: Sequence[str], *, through: Value) -> Network:
        """Draws `through` from the first node, and gives it to the second or to ground."""
        a, b = _nodes(name, nodes, "from", "to", grounded=True)
        law = f"{name} = {_value(name, 'through', through)}"
        return self._with(_Part(name, nodes, law, [(a, b, name)], ties=False))

    def amplifier(self, name: str, nodes: Sequence[str], *, gain: Value) -> Network:
        """On nodes plus, minus and output: output = gain*(plus - minus). It draws no input."""
        plus, minus, output = _nodes(name, nodes, "plus", "minus", "output")
        law = f"{_drop(output, GROUND)} = {_value(name, 'gain', gain)}*{_drop(plus, minus)}"
        return self._with(_Part(name, nodes, law, [(GROUND, output, name)]))

    def motor(
        self, name: str, nodes: Sequence[str], *, constant: Value, resistance: Value = 0
    ) -> Network:
        """A direct-current motor or generator on nodes plus, minus and shaft.

        Its own value is its current, and it gives the shaft a torque of `constant` times that.
        """
        a, b, shaft = _nodes(name, nodes, "plus", "minus", "shaft")
        k, r = _value(name, "constant", constant), _value(name, "resistance", resistance)
        law = f"{_drop(a, b)} = {k}*{_drop(shaft, GROUND)} + {r}*{name}"
        return self._with(_Part(name, nodes, law, [(a, b, name), (GROUND, shaft, f"{k}*{name}")]))

    def pipe(
        self,
        name: str,
        nodes: Sequence[str],
        *,
        length: Value,
        diameter: Value,
        roughness: Value,
        units: str,
    ) -> Network:
        """Water, with the loss of Hazen and Williams for their coefficient `roughness`.

        "SI" `units` are m and m^3/s. "US" are ft and ft^3/s, with the diameter in inches.
        """
        a, b = _nodes(name, nodes, "from", "to")
        given = {"length": length, "diameter": diameter, "roughness": roughness}
        with located(f"network.{name}"):
            coefficient, area = _PIPE_UNITS[checks.one_of("units", units, _PIPE_UNITS)]
            for key, value in given.items():
                if not isinstance(value, str):
                    checks.positive(key, value)
        long, d, c = (_value(name, *item) for item in given.items())
        usual = f"{area}*{d}**2"
        # exp and log run in vector lanes, and a power does not.
        slope = (
            f"exp({(_FLOW_EXPONENT - 1) / 2}*log({name}**2 + ({_CREEP}*{usual})**2)"
            f" - {_FLOW_EXPONENT}*(log({c}) + 2.63*log({d})))"
        )
        law = f"{_drop(a, b)} = {coefficient}*{long}*{name}*{slope}"
        return self._with(_Part(name, nodes, law, [(a, b, name)], usual))

    def component(self, name: str, nodes: Sequence[str], *, law: str, start: Value = 0) -> Network:
        """Any `law` between `across`, the first node less the second, and `through`, from the
        first to the second: "across = k*through*abs(through)". `start` is a guess at `through`.
        """
        a, b = _nodes(name, nodes, "from", "to")
        with located(f"network.{name}.law"):
            if not isinstance(law, str):
                raise ProblemError(f"it must be an equation in quotes, got {checks.shown(law)}.")
            used = {item for side in sides(law) for item in parse(side, ()).inputs}
            if used.isdisjoint(("across", "through")):
                raise ProblemError(f"it must use across or through, got {checks.shown(law)}.")
        meaning = {"across": _drop(a, b), "through": name}
        law = re.sub(r"\b(across|through)\b", lambda word: meaning[word[0]], law)
        guess, ties = _value(name, "start", start), bool(used & {"across", a, b})
        return self._with(_Part(name, nodes, law, [(a, b, name)], guess, ties))

    def _with(self, part: _Part) -> Network:
        parts = (*self._parts, part._replace(nodes=tuple(part.nodes)))
        names = {GROUND, *(node for item in parts for node in item.nodes)}
        taken = {item.name for item in self._parts}
        if clash := taken.intersection([part.name, *part.nodes]) | names & {part.name}:
            raise ProblemError(
                f'network.{part.name}: the name "{min(clash)}" is used twice. Each node and each '
                "component needs its own."
            )
        larger = Network()
        object.__setattr__(larger, "_parts", parts)
        return larger


def stamp(given: object) -> Equations | None:
    """The law of each component and the balance of each node, for a Network or its table."""
    network = given if isinstance(given, Network) else _from_table(checks.table("network", given))
    parts = network._parts
    if not parts:
        return None
    balances = {node: "" for part in parts for node in part.nodes}
    ties: dict[str, set[str]] = {node: set() for node in (GROUND, *balances)}
    for part in parts:
        for a, b, flow in part.flows:
            balances[a] = balances.get(a, "") + f" - {flow}"
            balances[b] = balances.get(b, "") + f" + {flow}"
            if part.ties:
                ties[a].add(b)
                ties[b].add(a)
    balances.pop(GROUND, None)
    pending = [GROUND]
    while pending:
        pending += ties.pop(pending.pop(), ())
    if ties:
        raise ProblemError(
            f"network: nothing fixes the level of the floating node{'s' * (len(ties) > 1)} "
            f'{listing(ties)}. Each needs a path to "{GROUND}" that is not through a demand, a '
            "through source or an amplifier's input. Check the spelling of the nodes."
        )
    return Equations(
        dict.fromkeys(balances, 0.0) | {part.name: part.start for part in parts},
        {f"network.{part.name}": part.law for part in parts}
        | {f"network node {node}": text for node, text in balances.items()},
    )


def _from_table(table: Mapping[str, Any]) -> Network:
    network = Network()
    for name, entry in table.items():
        place = f"network.{name}"
        values = dict(checks.table(place, entry))
        with located(place):
            if "kind" not in values:
                raise ProblemError(f"it needs a kind, one of: {listing(_KINDS)}.")
            kind = checks.one_of("kind", values.pop("kind"), _KINDS)
        add = getattr(network, kind)
        _, *keys = inspect.signature(add).parameters.values()
        checks.table(place, values, [key.name for key in keys])
        if missing := [k.name for k in keys if k.default is k.empty and k.name not in values]:
            raise ProblemError(f"{place}: this {kind} needs {listing(missing)}.")
        network = add(name, **values)
    return network


def _nodes(name: str, given: object, *roles: str, grounded: bool = False) -> list[str]:
    with located(f"network.{name}"):
        nodes = checks.sequence("nodes", given)
        if grounded and len(nodes) == 1:
            nodes.append(GROUND)
        if len(nodes) != len(roles):
            raise ProblemError(f"nodes must be [{listing(roles)}], got {checks.shown(given)}.")
        for item in (name, *nodes):
            checks.identifier(item, after=f' The reference node is "{GROUND}".')
        if nodes[0] == nodes[1]:
            raise ProblemError(f'its {roles[0]} and {roles[1]} nodes are both "{nodes[0]}".')
    return nodes


def _value(name: str, key: str, given: object) -> str:
    if not isinstance(given, str):
        return f"({checks.number(f'network.{name}.{key}', given)!r})"
    with located(f"network.{name}.{key}"):
        parse(given, ())
    return f"({given})"


def _drop(a: str, b: str) -> str:
    return f"({0 if a == GROUND else a} - {0 if b == GROUND else b})"
