"""What the 3^n method works out before it evaluates anything."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from betapoint.analysis import three_point
from betapoint.analysis.grid_code import Code, compile_grid
from betapoint.analysis.separation.separated import Separated
from betapoint.compiler.graph import Graph
from betapoint.model.responses import Model
from betapoint.model.shapes import NORMAL
from betapoint.model.space import Instance

INNER = 6  # axes in a block: a few rows of 729 values fit in the first-level cache


def layout_of(model: Model, instance: Instance, rule: str) -> Layout:
    """It is kept, as the model's own tape is, for later calls on any thread."""
    key = "grid", model, rule
    if key not in instance.prepared:
        instance.prepared[key] = Layout(model, instance, rule)
    layout: Layout = instance.prepared[key]
    return layout


class Layout:
    """The axes of one instance's grid, their levels, and the way through it."""

    def __init__(self, model: Model, instance: Instance, rule: str) -> None:
        self._model, self._marginals = model, instance.marginals
        marginals, names = instance.marginals, model.variables
        self.axes = three_point.axes_of(model, instance)
        groups = three_point.groups_among(instance.space.groups, self.axes)
        correlated = {i for group in groups for i in group.members}
        for i in sorted(correlated):
            three_point.moments_of(names[i], marginals[i])
        self.notes: dict[str, str] = {}
        self.rules = [
            three_point.STANDARD_NORMAL
            if i in correlated
            else three_point.rule_for(self.notes.__setitem__, names[i], marginals[i], rule)
            for i in self.axes
        ]
        # Correlated normals are sums of axes. Other correlated variables need the transform.
        self._linear = [g for g in groups if all(marginals[i].shape is NORMAL for i in g.members)]
        curved = [g for g in groups if any(marginals[i].shape is not NORMAL for i in g.members)]
        self.mapped = [i for group in curved for i in group.members]
        self.transform = self.parts = None
        # With a transform the model's own evaluator runs. One block repays no code of its own.
        # Only the evaluator can go back to a point at which a solve's pivots were not sound.
        if curved or not model.explicit or model.graph.macros or len(self.axes) <= INNER:
            self.transform = three_point.transform_for(instance, curved)
        self._graph, self._roots = self.inputs()
        self._codes: dict[int, Code] = {}
        if not self.transform:
            inputs = [*self._roots, *map(self._graph.literal, instance.parameters.tolist())]
            nodes = [model.nodes[name] for name in model.variables + model.parameters]
            responses = [model.nodes[name] for name in model.responses]
            leaves = dict(zip(nodes, inputs, strict=True))
            self._roots = self._graph.take(model.graph, responses, leaves)
            parts = Separated(self._graph, self.rules, self._roots)
            self.parts = parts if parts.effort < 3 ** len(self.axes) else None

    def inputs(self) -> tuple[Graph, list[int]]:
        """A graph on the axes, and each variable's node: its value before the transform."""
        graph, marginals = Graph(), self._marginals
        nodes = {i: graph.input(str(i)) for i in self.axes}
        for members, correlation in self._linear:
            axes = [nodes[i] for i in members]
            for i, row in zip(members, np.linalg.cholesky(correlation), strict=True):
                nodes[i] = graph.literal(float(marginals[i].mean))
                for k in np.flatnonzero(row):
                    factor = graph.literal(float(marginals[i].std * row[k]))
                    nodes[i] = graph.apply("add", nodes[i], graph.apply("mul", factor, axes[k]))
        return graph, [
            nodes[i] if i in nodes else graph.literal(float(marginal.location))
            for i, marginal in enumerate(marginals)
        ]

    def code(self, inner: int | None = None) -> Code:
        """For the whole grid. It gives the responses; or with a transform, the variables."""
        if inner is None:
            # A huge model may keep a row for most of its nodes.
            inner = INNER - (len(self._graph.ops) > 10_000) - (len(self._graph.ops) > 30_000)
        inner = min(inner, len(self.axes))
        if inner not in self._codes:
            self._codes[inner] = compile_grid(self._graph, self.rules, self._roots, inner)
        return self._codes[inner]

    @cached_property
    def centred(self) -> bool:
        """The means are a point of the grid."""
        return not self.mapped and all(
            rule.levels[1] == self._marginals[i].mean or rule is three_point.STANDARD_NORMAL
            for i, rule in zip(self.axes, self.rules, strict=True)
        )
