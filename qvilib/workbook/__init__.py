"""What notebooks use to report: tables, figures, findings and the scorecard."""

from ..style import COLORS, plot_residuals
from .report import Report
from .scorecard import Scorecard, published

__all__ = ["COLORS", "Report", "Scorecard", "plot_residuals", "published"]
