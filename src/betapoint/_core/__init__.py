"""Compiled kernels, built from src/_core. Private: the stubs here describe them to mypy."""
