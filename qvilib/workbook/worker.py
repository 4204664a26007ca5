"""Executes one chapter in a process of its own: a job as JSON on standard input, a line of JSON per event out."""

import json
import logging
import sys
from pathlib import Path
from typing import Any

from nbconvert import HTMLExporter
from papermill.exceptions import PapermillExecutionError

from . import notebooks


def _tell(**event: Any) -> None:
    print(json.dumps(event), flush=True)


def _on_cell_start(cell: Any, cell_index: int) -> None:
    if "injected-parameters" not in cell.metadata.get("tags", []):
        _tell(cell=cell.source)


def main() -> int:
    job = json.load(sys.stdin)
    scratch, name = Path(job["scratch"]), job["name"]
    logging.disable(logging.ERROR)
    executed = scratch / name / f"{name}.ipynb"
    executed.parent.mkdir()
    try:
        notebooks.execute(Path(job["path"]), executed, job["parameters"], scratch, on_cell_start=_on_cell_start)
    except PapermillExecutionError as error:
        _tell(error=f"{error.ename}: {error.evalue}")
        return 1
    except Exception as error:
        _tell(error=f"{type(error).__name__}: {error}")
        return 1
    if job["keep_notebook"]:
        executed.with_suffix(".html").write_text(HTMLExporter().from_filename(str(executed))[0], encoding="utf-8")
    else:
        executed.unlink()
    return 0


if __name__ == "__main__":
    sys.exit(main())
