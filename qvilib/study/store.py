"""A study's folder. A run's file is named after all that the run depends on, so a changed run is never found."""

import dataclasses
import os
import tempfile
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

from ..driver import solve
from .fingerprint import Opaque, environment, fingerprint
from .inputs import Files, file_digest
from .plan import Run, Settings
from .records import read_run, write_run
from .table import ERROR, OUTCOME, REMARKS, TRACE, Row, described


class Store:
    """The saved rows of one study's runs."""

    def __init__(self, folder: str | os.PathLike[str], runs: list[Run], settings: Settings) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"folder must be a path, not {type(folder).__name__}")
        self._folder = Path(folder).expanduser().absolute()
        if self._folder.exists() and not self._folder.is_dir():
            raise NotADirectoryError(f"folder must be a folder, but {folder} is a file")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._files: Files = {}
        self._warned: set[str] = set()
        local: set[str] = set()
        self._paths = self._named(runs, settings, local)
        self._environment = environment(sorted(local))
        self.settings = dataclasses.replace(settings, traced=tuple(sorted(local)))

    def _named(self, runs: list[Run], settings: Settings, local: set[str]) -> dict[Run, Path]:
        """Before any run, which could change the state of a function."""
        # `solve` leads to the driver and the default method as they are in memory, reloaded or patched.
        shared = solve, environment(), settings
        digests: dict[int, str] = {}
        for key, part in {id(part): part for run in runs for part in (run.problem, run.method, shared)}.items():
            try:
                digests[key] = fingerprint(part, local)
            except Opaque as error:
                self._warn(f"Some runs are not saved, since a change to them could go unnoticed: {error}.", 5)
        paths = {}
        repeats: Counter[str] = Counter()
        for run in runs:
            parts = tuple(digests.get(id(part)) for part in (run.problem, run.method, shared))
            if None not in parts:
                name = fingerprint((parts, run.x0))[:32]
                # The same run under a second label is a repetition, with its own time and random numbers.
                repeats[name] += 1
                paths[run] = self._folder / f"run-{name}-{repeats[name]}.json"
        return paths

    def saved_rows(self) -> dict[Run, Row]:
        """The rows that still hold. Fails now, and not after the first long run, if the others cannot be saved."""
        present = cache(file_digest)
        rows = {}
        for run, path in self._paths.items():
            record = read_run(path)
            if record and all(present(name) == digest for name, digest in record["files"].items()):
                rows[run] = record["result"] | record["measures"]
        if len(rows) < len(self._paths):
            tempfile.TemporaryFile(dir=self._folder).close()
        return rows

    def save(self, run: Run, row: Row) -> None:
        """Errors are not saved: their cause, such as a lack of memory, may be gone next time."""
        if (trace := row.get(TRACE)) is None:
            return  # its process died
        # A file that one run has read may serve later ones from a cache.
        self._files = trace["files"] | self._files
        if run not in self._paths or row["status"] == ERROR:
            return
        if other := [name for name, version in self._environment.items() if trace["environment"].get(name) != version]:
            self._warn(f"Some runs are not saved, since they met another version of {', '.join(other)}.", 4)
            return
        sections = {
            "labels": run.labels,
            "parameters": run.parameters,
            "settings": {name: getattr(self.settings, name) for name in ("tol", "max_iter", "max_time")},
            "result": {name: row[name] for name in (*OUTCOME, *REMARKS) if name in row},
            "measures": {name: row[name] for name in self.settings.measures if name in row},
            "environment": self._environment,
            "files": self._files,
        }
        try:
            write_run(self._paths[run], sections)
        except OSError as error:
            self._warn(f"Some runs are not saved in {self._folder}: {error.strerror or described(error)}.", 4)

    def _warn(self, message: str, stacklevel: int) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, stacklevel=stacklevel)
