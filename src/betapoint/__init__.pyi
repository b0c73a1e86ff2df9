"""The public names. `__init__.py` reads this file, and imports each on its first use."""

from betapoint import plot as plot
from betapoint.analysis.analyze import analyze as analyze
from betapoint.analysis.design_point.form import form as form
from betapoint.analysis.design_point.inverse_form import inverse_form as inverse_form
from betapoint.analysis.design_point.profile import profile as profile
from betapoint.analysis.design_point.sorm import sorm as sorm
from betapoint.analysis.dimension_reduction import dimension_reduction as dimension_reduction
from betapoint.analysis.fit_surrogate import fit_surrogate as fit_surrogate
from betapoint.analysis.full_factorial import full_factorial as full_factorial
from betapoint.analysis.insight.classify_factors import classify_factors as classify_factors
from betapoint.analysis.insight.designed_experiment import (
    designed_experiment as designed_experiment,
)
from betapoint.analysis.insight.sobol_indices import sobol_indices as sobol_indices
from betapoint.analysis.insight.stack_up import stack_up as stack_up
from betapoint.analysis.insight.worst_case import worst_case as worst_case
from betapoint.analysis.monte_carlo import monte_carlo as monte_carlo
from betapoint.analysis.rare.adaptive_kriging import adaptive_kriging as adaptive_kriging
from betapoint.analysis.rare.importance_sampling import importance_sampling as importance_sampling
from betapoint.analysis.rare.line_sampling import line_sampling as line_sampling
from betapoint.analysis.rare.subset_simulation import subset_simulation as subset_simulation
from betapoint.analysis.response_surface.method import (
    response_surface_moments as response_surface_moments,
)
from betapoint.analysis.sigma import sigma as sigma
from betapoint.analysis.taylor import taylor as taylor
from betapoint.design.allowable_load import allowable_load as allowable_load
from betapoint.design.gradient_index import gradient_index as gradient_index
from betapoint.design.optimize import optimize as optimize
from betapoint.design.rbdo.method import rbdo as rbdo
from betapoint.design.six_sigma import six_sigma as six_sigma
from betapoint.design.taguchi import taguchi as taguchi
from betapoint.design.trade_off import trade_off as trade_off
from betapoint.design.yields.methods import allocate_tolerances as allocate_tolerances
from betapoint.design.yields.methods import center_design as center_design
from betapoint.design.yields.methods import maximize_yield as maximize_yield
from betapoint.errors import BetapointError as BetapointError
from betapoint.errors import ConvergenceError as ConvergenceError
from betapoint.errors import ProblemError as ProblemError
from betapoint.model.black_box import BlackBox as BlackBox
from betapoint.model.design_variable import Design as Design
from betapoint.model.families import Beta as Beta
from betapoint.model.families import Exponential as Exponential
from betapoint.model.families import Gamma as Gamma
from betapoint.model.families import GappedNormal as GappedNormal
from betapoint.model.families import Gumbel as Gumbel
from betapoint.model.families import GumbelMin as GumbelMin
from betapoint.model.families import LogNormal as LogNormal
from betapoint.model.families import Normal as Normal
from betapoint.model.families import Rayleigh as Rayleigh
from betapoint.model.families import Triangular as Triangular
from betapoint.model.families import TruncatedNormal as TruncatedNormal
from betapoint.model.families import Uniform as Uniform
from betapoint.model.families import Weibull as Weibull
from betapoint.model.limits import Limits as Limits
from betapoint.model.measured import Measured as Measured
from betapoint.model.network import Network as Network
from betapoint.model.pearson import Pearson as Pearson
from betapoint.model.problem import Problem as Problem
from betapoint.report.csv_files import write_csv as write_csv
from betapoint.report.csv_files import write_samples as write_samples
from betapoint.report.page import write_report as write_report
from betapoint.results import Result as Result
from betapoint.solver.solver import Solver as Solver
from betapoint.study.data_table import read_columns as read_columns
from betapoint.study.file import load as load
from betapoint.study.variable_table import read_variables as read_variables
from betapoint.surrogate.kriging import Kriging as Kriging
from betapoint.surrogate.response_surface import ResponseSurface as ResponseSurface

__version__: str
__all__: list[str]
