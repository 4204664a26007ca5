"""Problems and matrices from the files that people have: MATLAB, NumPy, CSV, Excel and Matrix Market."""

from .matrix import read_matrix
from .problem import read_problem

__all__ = ["read_matrix", "read_problem"]
