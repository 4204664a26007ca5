"""Variational and quasi-variational inequalities: state a `Problem`, `solve` it, `compare` methods."""

from . import methods, problems
from ._exports import gather as _gather
from .driver import solve
from .model.closed_form import Ball, Box, Simplex
from .model.convex import Convex
from .model.errors import ConvergenceWarning, EmptySetError, NotApplicable
from .model.operators import Affine, Objective, Operator
from .model.polyhedron import Polyhedron
from .model.problem import Problem
from .result import Result, Status

__version__ = "0.1.0"
__all__ = [
    "Affine",
    "Ball",
    "Box",
    "ConvergenceWarning",
    "Convex",
    "EmptySetError",
    "NotApplicable",
    "Objective",
    "Operator",
    "Polyhedron",
    "Problem",
    "Result",
    "Simplex",
    "Status",
    "methods",
    "problems",
    "solve",
]
_gather(globals(), "qvilib.model")
_gather(globals(), __name__, skip=("methods", "problems", "style", "workbook"))
