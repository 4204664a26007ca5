"""The method that `solve` picks."""

from ..model.problem import Problem
from .base import Method
from .extragradient import Extragradient, Khobotov


def default_method(problem: Problem) -> Method:
    return Extragradient() if problem.is_qvi else Khobotov()
