"""The one look of all figures. Importing this module loads matplotlib."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler

# Okabe and Ito's palette survives colour blindness; line styles tell the curves apart in print.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
LINES = ["-", "--", "-.", ":"] * 2
STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLORS, linestyle=LINES),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.figsize": (6.4, 3.8),
    "font.size": 9,
    "grid.alpha": 0.25,
    "image.cmap": "cividis",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "savefig.dpi": 110,
    "svg.hashsalt": "qvilib",
}


def use_style() -> None:
    """Give every later figure the workbook's look."""
    plt.rcParams.update(STYLE)


def plain(text: object) -> str:
    """Text that matplotlib draws as it is, and does not read as a formula."""
    return str(text).replace("$", r"\$")


def plot_residuals(results: Mapping[str, Any], against: str = "iteration", ax: Any = None, **line: Any) -> Any:
    """Draw the residuals of labelled results against a column of their histories. Returns the axes."""
    with plt.rc_context(STYLE):
        if ax is None:
            ax = plt.subplots()[1]
        for name, result in results.items():
            history = result.history
            column = {"iterations": "iteration", "time": "seconds"}.get(against, against)
            if column not in history:
                raise ValueError(f"against must be one of {', '.join(history.columns)}, not {against!r}")
            # An exact zero would vanish from the log scale.
            ax.semilogy(history[column], np.maximum(history["residual"], 1e-17), label=plain(name), **line)
        ax.set(xlabel=against, ylabel="residual")
        ax.legend()
    return ax
