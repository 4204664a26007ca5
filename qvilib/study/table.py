"""The tidy table of a study, and the cells that one run contributes to it."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd

Row: TypeAlias = dict[str, Any]

# Beside those of `Status`: how a run can end without a result.
NOT_APPLICABLE = "not_applicable"
ERROR = "error"

LABELS = ("problem", "start", "method")
COUNTS = ("iterations", "evaluations", "projections", "jacobians")
OUTCOME = ("status", "success", "residual", *COUNTS, "seconds")
REMARKS = ("ran", "message")
COLUMNS = (*LABELS, "n", *OUTCOME, *REMARKS)
# Not a column: the entry in which a run tells the folder what code it ran on and which files it read.
TRACE = "_trace"


def without_result(status: str, message: str) -> Row:
    return {"status": str(status), "success": False, "ran": "", "message": message}


def failure(error: BaseException) -> Row:
    return without_result(ERROR, described(error))


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def as_table(rows: Sequence[Row], parameters: Iterable[str], extras: Iterable[str]) -> pd.DataFrame:
    """The columns have the same types whether or not some runs have no result."""
    columns = dict.fromkeys([*LABELS, *parameters, "n", *OUTCOME, *extras, *REMARKS])
    types = {**dict.fromkeys(COUNTS, "Int64"), "success": bool, "residual": float, "seconds": float}
    return pd.DataFrame(rows, columns=list(columns)).astype(types)
