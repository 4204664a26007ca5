"""What notebooks use to report: tables, figures, findings and the scorecard."""

from ..style import COLORS, plot_residuals, use_style
from .plane import plot_plane
from .report import Report
from .scorecard import Scorecard, published

__all__ = ["COLORS", "Report", "Scorecard", "plot_plane", "plot_residuals", "published", "use_style"]
