"""Fair comparisons: problems × starts × methods in one table, and its performance profiles."""

from .comparison import compare
from .grids import Grid
from .profiles import performance_profile, plot_profile
from .records import read_study

__all__ = ["Grid", "compare", "performance_profile", "plot_profile", "read_study"]
