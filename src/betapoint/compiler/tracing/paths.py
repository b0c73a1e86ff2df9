"""The conditions under which each way through a function is taken. They form a tree."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from betapoint.compiler.tracing.facts import Fact, bounds_from, contradictory
from betapoint.compiler.tracing.recorder import Range, recorder

_HALF = Fraction(1, 2)
_MOST_CASES = 256  # that a proof looks at: enough for eight ranges such as `0 <= x < 1`
_RECALLED = 32  # conditions that are looked back over: more than code nests, fewer than it loops


class Path:
    """The points of `parent` at which the node `condition` is `holds`.

    A branch gives each side half of its parent's `share`, and joined ways add theirs. So it shows
    when all have come together again, and the parent's own condition serves.
    """

    __slots__ = ("_node", "condition", "depth", "holds", "other", "parent", "parts", "share")

    def __init__(
        self,
        parent: Path | None = None,
        condition: int | None = None,
        holds: bool = True,
        share: Fraction = _HALF,
    ) -> None:
        self.parent, self.condition, self.holds, self.share = parent, condition, holds, share
        self.depth: int = parent.depth + 1 if parent else 0
        self.other: Path | None = None  # the other side of its branch
        self.parts: tuple[Path, ...] = ()  # the ways that were joined into it
        self._node = None if parent else recorder().one

    def split(self, condition: int) -> tuple[Path, Path]:
        yes, no = Path(self, condition, True), Path(self, condition, False)
        yes.other, no.other = no, yes
        return yes, no

    def give_up(self) -> None:
        """Its points are invalid, so the other side of its branch may as well have them too."""
        if self.other:
            self.other.share = Fraction(1)

    def _within(self, outer: int) -> int:
        active = recorder()
        if self.condition is None or self.share == 1:
            return outer
        own = self.condition if self.holds else active.apply("sub", active.one, self.condition)
        return active.apply("mul", outer, own)

    @property
    def node(self) -> int:
        """It is 1 on this path, and else 0."""
        unknown, path = [], self
        while path._node is None and path.parent:
            unknown.append(path)
            path = path.parent
        node = path._node or 0
        for path in reversed(unknown):
            node = path._node = path._within(node)
        return node

    def _recent(self) -> list[Path]:
        found: list[Path] = []
        path = self
        while path.parent and len(found) < _RECALLED:
            found.append(path)
            path = path.parent
        return found

    def knows(self, condition: int) -> bool | None:
        """The value of a condition that was tested on the way here."""
        return next((path.holds for path in self._recent() if path.condition == condition), None)

    def _facts(self) -> list[Fact]:
        return [(p.condition, p.holds) for p in self._recent() if p.condition is not None]

    def range(self, node: int) -> Range:
        """Of a node on this path, whose comparisons may narrow it."""
        return recorder().range(node, bounds_from(self._facts()))

    def impossible(self, later: Sequence[Fact] = (), cases: int = _MOST_CASES) -> bool:
        """No inputs within their ranges take it, unless some value is already NaN.

        Where ways were joined into it, each of those is tried, with the `later` facts.
        """
        if contradictory([*later, *self._facts()]):
            return True
        for path in self._recent() if cases > 1 else ():
            if path.parts:
                return all(part.impossible(later, cases // 2) for part in path.parts)
            later = [*later, (path.condition or 0, path.holds)]
        return False


def any_of(paths: Iterable[Path]) -> int:
    """The node that is 1 on any of these paths. It is built from the deepest up."""
    active = recorder()
    inside = dict.fromkeys(paths, active.one)  # for each, the condition within it
    pending = [(-path.depth, k, path) for k, path in enumerate(inside)]
    heapq.heapify(pending)
    while len(inside) > 1:
        _, k, path = heapq.heappop(pending)
        if path not in inside or path.parent is None or path.condition is None:
            continue
        own, other = inside.pop(path), inside.pop(path.other, active.zero)  # type: ignore[arg-type]
        if path.share < 1 or other != active.zero:
            own = active.choose(path.condition, *((own, other) if path.holds else (other, own)))
        known = inside.get(path.parent)
        if known is None:
            heapq.heappush(pending, (-path.parent.depth, k, path.parent))
        if known != active.one:
            inside[path.parent] = own if known is None else active.apply("max", known, own)
    ((path, within),) = inside.items()
    return active.apply("mul", path.node, within)


def union(first: Path, second: Path) -> tuple[Path, int, bool]:
    """The path of both together, and a condition with the value that picks out `first` in it."""
    below: tuple[list[Path], list[Path]] = [], []
    tops = [first, second]
    while tops[0] is not tops[1]:
        side = int(tops[1].depth > tops[0].depth)
        below[side].append(tops[side])
        tops[side] = tops[side].parent  # type: ignore[assignment]
    active = recorder()

    def relative(chain: list[Path]) -> int:
        node = active.one
        for path in reversed(chain):
            node = path._within(node)
        return node

    top = below[0][-1]
    if top.other is below[1][-1] and top.condition is not None:
        condition, holds = top.condition, top.holds
    else:
        holds = len(below[0]) <= len(below[1])
        condition = relative(below[not holds])
    share = sum(math.prod(path.share for path in chain) for chain in below)
    if share == 1:
        return tops[0], condition, holds
    either = Path(tops[0], active.apply("max", *map(relative, below)), True, Fraction(share))
    either.parts = first, second
    return either, condition, holds
