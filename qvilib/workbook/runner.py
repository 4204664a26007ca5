"""`qvilib reproduce`: run chapters side by side, each in a scratch folder, and publish those that finish."""

import json
import platform
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
from tqdm import tqdm

from .._names import resolve
from . import notebooks, summary
from .folder import MANIFEST, publish, read_record, staging

_PACKAGES = ("qvilib", "numpy", "scipy", "pandas", "cvxpy", "daqp", "piqp", "matplotlib", "papermill")
# Timings are only worth something on an otherwise idle machine, so this chapter runs alone and on request.
_TIMED = "speed"


@dataclass
class _Job:
    name: str
    path: Path
    defaults: dict[str, Any]
    overrides: dict[str, Any] = field(default_factory=dict)
    cells_begun: int = 0
    cell: str = ""
    process: subprocess.Popen[str] | None = None
    interrupted: bool = False


def default_chapters() -> list[str]:
    """The notebooks that write a report, but for the benchmarks."""
    return [
        name for name, path in notebooks.notebooks().items() if name != _TIMED and "out" in notebooks.defaults(path)
    ]


def _plan(chapters: Sequence[str], full: bool, parameters: Sequence[Sequence[str]]) -> list[_Job]:
    found = dict(notebooks.find(name) for name in chapters or default_chapters())
    jobs = [_Job(name, path, notebooks.defaults(path)) for name, path in found.items()]
    known = dict.fromkeys(name for job in jobs for name in job.defaults)
    for typed, text in [*([("full", "true")] if full and "full" in known else []), *parameters]:
        name = resolve(typed, known, "parameter")
        if name == "out":
            raise ValueError("give the output folder with --out")
        for job in jobs:
            if name in job.defaults:
                job.overrides[name] = notebooks.convert(name, text, job.defaults[name])
    return jobs


def _execute(job: _Job, scratch: Path, keep_notebook: bool) -> str | None:
    """Run the job's worker to its end; returns what went wrong, if anything."""
    # A relative `out` keeps this machine's paths out of the executed notebook.
    parameters = job.overrides | ({"out": "."} if "out" in job.defaults else {})
    order = {"name": job.name, "path": str(job.path), "scratch": str(scratch), "parameters": parameters}
    error = None
    command = [sys.executable, "-P", "-m", "qvilib.workbook.worker"]
    # In a session of its own the worker does not see Ctrl-C, so the runner decides what it means.
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        job.process = process
        assert process.stdin is not None and process.stdout is not None
        if job.interrupted:
            process.terminate()
        else:
            with process.stdin:
                json.dump(order | {"keep_notebook": keep_notebook}, process.stdin)
        for line in process.stdout:
            event = json.loads(line) if line.startswith('{"') else {}
            if "cell" in event:
                job.cells_begun, job.cell = job.cells_begun + 1, event["cell"]
            error = event.get("error", error)
    if job.interrupted:
        return "interrupted"
    return None if process.returncode == 0 else error or f"its process ended with code {process.returncode}"


def _run_record(job: _Job, seconds: float) -> dict[str, Any]:
    parameters = {name: value for name, value in (job.defaults | job.overrides).items() if name != "out"}
    return {
        "parameters": parameters,
        "seeds": {name: value for name, value in parameters.items() if "seed" in name},
        "versions": {"python": platform.python_version()} | {package: version(package) for package in _PACKAGES},
        "machine": {"system": platform.system(), "processor": platform.machine(), "cores": joblib.cpu_count()},
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 1),
    }


def _run(job: _Job, out: Path, keep_notebook: bool) -> bool:
    began = time.perf_counter()
    try:
        with staging(out) as scratch:
            error = _execute(job, scratch, keep_notebook)
            if error is None:
                seconds = time.perf_counter() - began
                record = read_record(scratch / job.name / MANIFEST) or {"title": notebooks.title(job.path)}
                publish(scratch / job.name, out / job.name, record | {"run": _run_record(job, seconds)})
                tqdm.write(f"{job.name}: done in {seconds:.0f} s")
                return True
        code = "".join(f"\n    {line}" for line in job.cell.splitlines()[:6])
        error = f"{error}, in cell {job.cells_begun} of {job.path.name}:{code}" if job.cells_begun else error
    except (OSError, ValueError) as refusal:
        error = str(refusal)
    tqdm.write(f"{job.name}: FAILED, and any earlier report is kept. {error}", file=sys.stderr)
    return False


def _interrupt(job: _Job) -> None:
    job.interrupted = True
    if job.process is not None:
        job.process.terminate()
        last_resort = threading.Timer(10, job.process.kill)
        last_resort.daemon = True
        last_resort.start()


def _watch(running: dict[Future[bool], _Job], bar: Any) -> None:
    """Show progress. A first Ctrl-C ends the chapters that are running, a second one those that wait as well."""
    interrupts, before = 0, bar.n
    while not all(future.done() for future in running):
        try:
            wait(running, timeout=0.25)
            bar.set_description_str(", ".join(job.name for future, job in running.items() if future.running()), False)
            bar.update(before + sum(job.cells_begun for job in running.values()) - bar.n)
        except KeyboardInterrupt:
            interrupts += 1
            for future, job in running.items():
                if future.running() or (interrupts > 1 and not future.done() and not future.cancel()):
                    _interrupt(job)
            if not all(future.done() or job.interrupted for future, job in running.items()):
                tqdm.write("The chapters that wait will still run; press Ctrl-C again to drop them.", file=sys.stderr)


def reproduce(
    chapters: Sequence[str],
    out: Path,
    *,
    full: bool = False,
    parameters: Sequence[Sequence[str]] = (),
    workers: int | None = None,
    keep_notebooks: bool = True,
) -> list[str]:
    """Run chapters into `out` and sum up all that it holds. Returns the names of those that did not finish."""
    jobs = _plan(chapters, full, parameters)
    out = out.expanduser().resolve()
    summary.require_ours(out)
    cells = sum(len(notebooks.cells(job.path)) for job in jobs)
    finished: set[str] = set()
    tqdm.write(f"Running {', '.join(job.name for job in jobs)}")
    with ThreadPoolExecutor(workers or joblib.cpu_count()) as pool, tqdm(total=cells, unit="cell", disable=None) as bar:
        for timed in (False, True):
            batch = {pool.submit(_run, job, out, keep_notebooks): job for job in jobs if (job.name == _TIMED) == timed}
            _watch(batch, bar)
            finished |= {job.name for future, job in batch.items() if not future.cancelled() and future.result()}
    if finished:
        print(*summary.write(out), sep="\n")
    return [job.name for job in jobs if job.name not in finished]
