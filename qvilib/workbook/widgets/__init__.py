"""A live panel for notebooks: pick a problem and methods, move their parameters, and watch the runs change."""

import sys
from pathlib import Path
from typing import Any

from .calls import Writer, given
from .menus import method_menu, problem_menu
from .panel import Explorer

__all__ = ["explore", "given"]


def explore(
    problems: Any = None,
    methods: Any = None,
    *,
    tol: float = 1e-8,
    max_iter: int = 1000,
    max_time: float = 2.0,
    folder: str | Path = "reports/explorer",
) -> Explorer:
    """A panel that shows itself as the last line of a cell. It opens on the first problem and method that fit.

    problems: a name or a `Problem`, a list of them, or a dict label -> either. None is the whole collection.
    methods: a method or your own generator function, a list of them, or a dict label -> either, in which None is
        the method that `solve` picks. None is every built-in method.
    tol, max_iter, max_time: where the panel's limits begin; they hold for each run. folder: where Save writes.

    The panel's `results`, `table` and `call` are what it shows at the moment.
    """
    writer = Writer(sys._getframe(1).f_globals)
    limits = {"tol": tol, "max_iter": max_iter, "max_time": max_time}
    return Explorer(problem_menu(problems), method_menu(methods), limits, Path(folder), writer)
