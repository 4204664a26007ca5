"""A saved run: one file of plain JSON. A later format gets a new version, and version 1 stays readable."""

import json
import os
import uuid
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .table import LABELS, as_table

FORMAT = "qvilib run"
FORMAT_VERSION = 1
_SECTIONS = ("labels", "parameters", "settings", "result", "measures", "environment", "files")


def _encoded(value: Any) -> Any:
    """JSON has neither arrays with a type nor NaN and the infinities."""
    if isinstance(value, np.ndarray):
        entries = [_encoded(entry) for entry in value.ravel().tolist()]
        return {"array": entries, "dtype": value.dtype.name, "shape": value.shape}
    return {"float": repr(value)} if isinstance(value, float) and not isfinite(value) else value


def _decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array([_decoded(entry) for entry in value["array"]], value["dtype"]).reshape(value["shape"])
    return float(value["float"])


def write_run(path: Path, sections: dict[str, dict[str, Any]]) -> None:
    """The file appears whole or not at all, also if the process is killed or another one writes it too."""
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "saved": pd.Timestamp.now("UTC").isoformat()}
    record |= {name: {key: _encoded(value) for key, value in sections[name].items()} for name in _SECTIONS}
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        scratch.write_text(json.dumps(record, allow_nan=False) + "\n", encoding="utf-8")
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def read_run(path: Path) -> dict[str, Any] | None:
    """None if the file is missing, damaged or someone else's."""
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        version = record["format_version"] if record["format"] == FORMAT else None
        if version == FORMAT_VERSION:
            sections = {name: {key: _decoded(value) for key, value in record[name].items()} for name in _SECTIONS}
            whole = {*LABELS} <= {*sections["labels"]} and {"status", "success", "message"} <= {*sections["result"]}
            return {**sections, "saved": pd.Timestamp(record["saved"])} if whole else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}: upgrade qvilib, or use another folder")
    return None


def read_study(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Every run that `compare` has saved in a folder, oldest first, without running anything.

    The table is that of `compare`, with the further columns tol, max_iter, max_time and saved (the time, in UTC).
    It is the folder's whole history: a run that was repeated after a change has a row for each time.
    """
    if not Path(folder).is_dir():
        raise FileNotFoundError(f"{folder} is not a folder")
    found = (read_run(path) for path in sorted(Path(folder).glob("run-*.json")))
    records = sorted(filter(None, found), key=lambda record: record["saved"])
    if not records:
        raise ValueError(f"{folder} holds no runs saved by compare")
    rows = [
        {"saved": each["saved"]}
        | each["settings"]
        | each["labels"]
        | each["parameters"]
        | each["result"]
        | each["measures"]
        for each in records
    ]
    parameters, measures, settings = (
        [name for record in records for name in record[section]] for section in ("parameters", "measures", "settings")
    )
    return as_table(rows, parameters, [*measures, *settings, "saved"])
