"""Variational and quasi-variational inequalities: state a `Problem`, `solve` it, `compare` methods."""

from . import measures, methods, problems
from .driver import solve
from .files import read_matrix, read_problem
from .model.closed_form import Ball, Box, Simplex
from .model.convex import Convex
from .model.equilibrium import EquilibriumProblem
from .model.errors import ConvergenceWarning, EmptySetError, NotApplicable
from .model.games import Player, best_responses, game
from .model.jacobian_check import check_jacobian
from .model.operators import Affine, Objective, Operator
from .model.polyhedron import Polyhedron
from .model.problem import Problem
from .model.structured import StructuredProblem
from .nearest import nearest_matrix
from .result import Result, Status
from .study import Grid, compare, performance_profile, plot_profile, read_study

__version__ = "0.1.0"
__all__ = [
    "Affine",
    "Ball",
    "Box",
    "ConvergenceWarning",
    "Convex",
    "EmptySetError",
    "EquilibriumProblem",
    "Grid",
    "NotApplicable",
    "Objective",
    "Operator",
    "Player",
    "Polyhedron",
    "Problem",
    "Result",
    "Simplex",
    "Status",
    "StructuredProblem",
    "best_responses",
    "check_jacobian",
    "compare",
    "game",
    "measures",
    "methods",
    "nearest_matrix",
    "performance_profile",
    "plot_profile",
    "problems",
    "read_matrix",
    "read_problem",
    "read_study",
    "solve",
]
