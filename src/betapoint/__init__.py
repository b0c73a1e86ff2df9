"""Reliability analysis and design under uncertainty."""

from betapoint import plot
from betapoint.analysis.analyze import analyze
from betapoint.analysis.design_point.form import form
from betapoint.analysis.design_point.inverse_form import inverse_form
from betapoint.analysis.design_point.profile import profile
from betapoint.analysis.design_point.sorm import sorm
from betapoint.analysis.dimension_reduction import dimension_reduction
from betapoint.analysis.fit_surrogate import fit_surrogate
from betapoint.analysis.full_factorial import full_factorial
from betapoint.analysis.insight.classify_factors import classify_factors
from betapoint.analysis.insight.designed_experiment import designed_experiment
from betapoint.analysis.insight.sobol_indices import sobol_indices
from betapoint.analysis.insight.stack_up import stack_up
from betapoint.analysis.insight.worst_case import worst_case
from betapoint.analysis.monte_carlo import monte_carlo
from betapoint.analysis.rare.adaptive_kriging import adaptive_kriging
from betapoint.analysis.rare.importance_sampling import importance_sampling
from betapoint.analysis.rare.line_sampling import line_sampling
from betapoint.analysis.rare.subset_simulation import subset_simulation
from betapoint.analysis.response_surface.method import response_surface_moments
from betapoint.analysis.sigma import sigma
from betapoint.analysis.taylor import taylor
from betapoint.design.allowable_load import allowable_load
from betapoint.design.gradient_index import gradient_index
from betapoint.design.optimize import optimize
from betapoint.design.rbdo.method import rbdo
from betapoint.design.six_sigma import six_sigma
from betapoint.design.taguchi import taguchi
from betapoint.design.trade_off import trade_off
from betapoint.design.yields.methods import allocate_tolerances, center_design, maximize_yield
from betapoint.errors import BetapointError, ConvergenceError, ProblemError
from betapoint.model.design_variable import Design
from betapoint.model.families import (
    Beta,
    Exponential,
    Gamma,
    GappedNormal,
    Gumbel,
    GumbelMin,
    LogNormal,
    Normal,
    Rayleigh,
    Triangular,
    TruncatedNormal,
    Uniform,
    Weibull,
)
from betapoint.model.functions import BlackBox
from betapoint.model.limits import Limits
from betapoint.model.measured import Measured
from betapoint.model.network import Network
from betapoint.model.pearson import Pearson
from betapoint.model.problem import Problem
from betapoint.report.csv_files import write_csv, write_samples
from betapoint.report.page import write_report
from betapoint.results import Result
from betapoint.solver.solver import Solver
from betapoint.study.data_table import read_columns
from betapoint.study.file import load
from betapoint.study.variable_table import read_variables
from betapoint.surrogate.kriging import Kriging
from betapoint.surrogate.response_surface import ResponseSurface

__version__ = "0.1.0"

__all__ = [
    "Beta",
    "BetapointError",
    "BlackBox",
    "ConvergenceError",
    "Design",
    "Exponential",
    "Gamma",
    "GappedNormal",
    "Gumbel",
    "GumbelMin",
    "Kriging",
    "Limits",
    "LogNormal",
    "Measured",
    "Network",
    "Normal",
    "Pearson",
    "Problem",
    "ProblemError",
    "Rayleigh",
    "ResponseSurface",
    "Result",
    "Solver",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "adaptive_kriging",
    "allocate_tolerances",
    "allowable_load",
    "analyze",
    "center_design",
    "classify_factors",
    "designed_experiment",
    "dimension_reduction",
    "fit_surrogate",
    "form",
    "full_factorial",
    "gradient_index",
    "importance_sampling",
    "inverse_form",
    "line_sampling",
    "load",
    "maximize_yield",
    "monte_carlo",
    "optimize",
    "plot",
    "profile",
    "rbdo",
    "read_columns",
    "read_variables",
    "response_surface_moments",
    "sigma",
    "six_sigma",
    "sobol_indices",
    "sorm",
    "stack_up",
    "subset_simulation",
    "taguchi",
    "taylor",
    "trade_off",
    "worst_case",
    "write_csv",
    "write_report",
    "write_samples",
]
