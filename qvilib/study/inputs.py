"""The data files that a run opens, since a saved row depends on them too."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeAlias

from .origins import in_installation

Files: TypeAlias = dict[str, str | None]

_WATCHED: ContextVar[Files | None] = ContextVar("files read by this run", default=None)


def file_digest(path: str) -> str | None:
    """None for what is missing or is no ordinary file."""
    try:
        if not os.path.isfile(path):
            return None
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def _notice(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (files := _WATCHED.get()) is None:
        return
    target, _, flags = arguments
    if isinstance(target, int) or flags & (os.O_WRONLY | os.O_TRUNC | os.O_CREAT):
        return
    path = os.fsdecode(target)
    if path in files or path.endswith((".py", ".pyc")) or path.startswith(("/proc/", "/sys/")) or in_installation(path):
        return
    # Entered first, because taking the digest opens the file again.
    files[path] = None
    files[path] = file_digest(path)


@cache
def _listen() -> None:
    sys.addaudithook(_notice)


@contextmanager
def files_read() -> Iterator[Files]:
    """Collects the digest of each file that Python code opens for reading in this context."""
    _listen()
    files: Files = {}
    token = _WATCHED.set(files)
    try:
        yield files
    finally:
        _WATCHED.reset(token)
