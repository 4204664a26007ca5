"""A paper's numbers and claims beside ours. Rules compute the verdicts; nobody types one."""

from decimal import Decimal
from math import isfinite, isnan
from typing import Any

import numpy as np
import pandas as pd

from .._paths import DATA

COLUMNS = ["item", "row", "column", "published", "ours", "verdict", "note"]
VERDICTS = ["match", "close", "differs", "other data", "not run"]
_NEGLIGIBLE = 1e-12


def published(paper: str, table: str) -> pd.DataFrame:
    """`data/published/<paper>/<table>.csv` as printed: every cell is a string, so no digit is gained or lost."""
    return pd.read_csv(DATA / "published" / paper / f"{table}.csv", dtype=str, keep_default_na=False, encoding="utf-8")


def _last_place(printed: str) -> int:
    if not isinstance(printed, str):
        raise TypeError(f"published must be the printed string, whose digits set the precision, not {printed!r}")
    return int(Decimal(printed).as_tuple().exponent)


def _agrees(printed: str, ours: float, cut: bool = False) -> bool:
    unit, theirs = 10.0 ** _last_place(printed), float(printed)
    rounds_to_it = abs(ours - theirs) <= unit * (0.5 + 1e-9)
    return rounds_to_it or (cut and ours * theirs >= 0 and 0 <= abs(ours) - abs(theirs) < unit)


def _missing(ours: Any) -> bool:
    return ours is None or (isinstance(ours, float) and isnan(ours))


def _text(value: Any, digits: int = 4) -> str:
    if _missing(value):
        return "none"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


class Scorecard:
    """Each method adds a row and returns its verdict.

    `note` is always kept. `cause` explains a miss, and is kept only if there is one. `ours=None` means that our
    run gave no such number.
    """

    def __init__(self) -> None:
        # Keyed by place, so that running a cell again replaces its rows.
        self._rows: dict[tuple[str, ...], list[str]] = {}

    def _add(self, place: tuple[Any, ...], theirs: Any, ours: str, verdict: str, note: str, cause: str = "") -> str:
        if verdict == "match":
            cause = ""
        elif verdict == "differs" and not cause:
            cause = "Cause unknown."
        key = tuple(map(str, place))
        self._rows[key] = [*key, str(theirs), ours, verdict, " ".join(filter(None, (note, cause)))]
        return verdict

    def count(
        self, item: str, row: Any, column: Any, published: Any, ours: float | None, *, note: str = "", cause: str = ""
    ) -> str:
        """`match` if equal (an average: to the printed digits), `close` within 10%."""
        verdict = "differs"
        if ours is not None:
            if _agrees(str(published), ours):
                verdict = "match"
            elif abs(ours - float(published)) <= 0.1 * abs(float(published)):
                verdict = "close"
        return self._add((item, row, column), published, _text(ours, 7), verdict, note, cause)

    def value(
        self,
        item: str,
        row: Any,
        column: Any,
        published: str,
        ours: float | None,
        *,
        cut: bool = False,
        note: str = "",
        cause: str = "",
    ) -> str:
        """`match` if ours rounds to the printed digits; with `cut`, also if the paper cut the rest off."""
        verdict = "match" if ours is not None and _agrees(published, ours, cut) else "differs"
        digits = max(len(Decimal(published).as_tuple().digits) + 1, 4)
        return self._add((item, row, column), published, _text(ours, digits), verdict, note, cause)

    def error(
        self, item: str, row: Any, column: Any, published: str, ours: float | None, *, note: str = "", cause: str = ""
    ) -> str:
        """`match` to the printed digits, `close` within a factor of 10. Errors below 1e-12 count as equal."""
        verdict = "differs"
        if ours is not None and isfinite(ours):
            small, large = sorted(max(abs(size), _NEGLIGIBLE) for size in (float(published), ours))
            # A printed 0 has no digits to agree with: 0.4 is not a match for it.
            if large == _NEGLIGIBLE or (float(published) != 0 and _agrees(published, ours)):
                verdict = "match"
            elif large <= 10 * small:
                verdict = "close"
        return self._add((item, row, column), published, _text(ours), verdict, note, cause)

    def claim(
        self, item: str, claim: str, holds: bool, ours: str, *, column: Any = "", note: str = "", cause: str = ""
    ) -> str:
        """`match` if the claim, put in our words, holds. `ours` gives the figures that decide it."""
        if not isinstance(holds, bool | np.bool_):
            raise TypeError(f"holds must be True or False, not {holds!r}")
        return self._add((item, claim, column), "holds", ours, "match" if holds else "differs", note, cause)

    def other_data(self, item: str, row: Any, column: Any, published: Any, ours: Any, *, note: str) -> str:
        """Both numbers and no judgement: the paper's instance or machine is not to be had, as `note` says."""
        return self._add((item, row, column), published, _text(ours), "other data", note)

    def not_run(self, item: str, row: Any, column: Any, published: Any, *, note: str = "Left to --full.") -> str:
        return self._add((item, row, column), published, "", "not run", note)

    def frame(self) -> pd.DataFrame:
        """All rows."""
        return pd.DataFrame(list(self._rows.values()), columns=COLUMNS)

    def tally(self) -> pd.DataFrame:
        """The count of each verdict, by item."""
        rows = self.frame()
        counts = pd.crosstab(rows["item"], rows["verdict"])
        return counts.reindex(index=rows["item"].unique(), columns=VERDICTS, fill_value=0).rename_axis(columns=None)
