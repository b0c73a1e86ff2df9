"""Imports point one way, as docs/architecture.md says."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import betapoint

# Each may import from those after it.
LAYERS = """__main__ cli report plot readings study design analysis surrogate runner results model
compiler solver"""
BASE = len(LAYERS.split())  # the small modules at the top of the package, and the kernels


def rank(name):
    return LAYERS.split().index(name) if name in LAYERS.split() else BASE


def test_no_import_points_up():
    root, upward = Path(betapoint.__file__).parent, []
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = rank(path.relative_to(root).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("betapoint"):
                inner = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                upward += [(path.name, name) for name in inner if rank(name) < own]
    assert upward == []


def test_the_parts_of_analysis_import_in_no_circle():
    root, needs = Path(betapoint.__file__).parent / "analysis", {}
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and "betapoint.analysis" in (node.module or ""):
                parts = node.module.split(".")[2:3] or [alias.name for alias in node.names]
                needs.setdefault(own, set()).update(set(parts) - {own})
    order = list(TopologicalSorter(needs).static_order())  # raises if there is one
    assert order.index("design_point") < order.index("insight")
