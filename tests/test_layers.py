"""Imports point one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import betapoint

# Each may import from those after it.
LAYERS = """__main__ cli report plot readings study design analysis surrogate runner results model
solver"""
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
