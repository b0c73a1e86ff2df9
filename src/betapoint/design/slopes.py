"""Derivatives of the responses by the design variables."""

from betapoint.analysis.insight.motion import response_slopes as response_slopes
