"""A chapter's folder. Its `report.json` lists the files that we wrote, and no other file is replaced or deleted."""

import json
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
MANIFEST = "report.json"


def read_record(path: Path) -> dict[str, Any] | None:
    """One of our JSON records; None if the file is missing or someone else's."""
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not (isinstance(record, dict) and record.get("written_by") == "qvilib"):
        return None
    if record.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record.get('format_version')}: upgrade qvilib, or use another out"
        )
    return record


def write_record(path: Path, record: dict[str, Any]) -> None:
    record = {"written_by": "qvilib", "format_version": FORMAT_VERSION, **record}
    write_text(path, json.dumps(record, indent=1, ensure_ascii=False, default=str) + "\n")


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step, so that no reader and no interruption sees half of it."""
    with staging(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8", newline="\n")
        os.replace(scratch / path.name, path)


@contextmanager
def staging(parent: Path) -> Iterator[Path]:
    """A scratch folder on the same file system as `parent`."""
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=parent) as name:
        yield Path(name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        raise KeyboardInterrupt


def refuse_foreign(folder: Path, names: set[str], ours: set[str]) -> None:
    if foreign := sorted(name for name in names - ours if os.path.lexists(folder / name)):
        raise FileExistsError(f"{folder / foreign[0]} was not written by qvilib: move it, or choose another out folder")


def publish(staged: Path, target: Path, record: dict[str, Any]) -> None:
    """Move a finished report into place, and remove what the earlier one had and this one has not."""
    earlier = read_record(target / MANIFEST)
    old = {Path(name).name for name in earlier.get("files", [])} if earlier else set()
    new = {path.name for path in staged.iterdir()} - {MANIFEST}
    refuse_foreign(target, new | {MANIFEST}, old | {MANIFEST} if earlier else set())
    with _uninterrupted():
        # Claimed first, so that after a crash here the next run still knows the files as ours.
        write_record(target / MANIFEST, {**record, "files": sorted(old | new)})
        for name in new:
            os.replace(staged / name, target / name)
        for name in old - new:
            (target / name).unlink(missing_ok=True)
        write_record(target / MANIFEST, {**record, "files": sorted(new)})
