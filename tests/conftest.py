import os

# Small matrices gain nothing from threads, and parallel test workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import nbformat
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from qvilib.workbook import notebooks

settings.register_profile(
    "seeded", derandomize=True, max_examples=25, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def run_notebook(tmp_path):
    """Execute a notebook with the given parameters into `tmp_path / name`; returns its scorecard."""

    def run(name, **parameters):
        path = notebooks.find(name)[1]
        assert set(parameters) <= set(notebooks.defaults(path))
        executed = tmp_path / "executed.ipynb"
        # The live panel in the last cell, which a batch run skips, is built too.
        notebooks.execute(path, executed, {"out": str(tmp_path), **parameters}, tmp_path, skip_cells_with_tag="none")
        last = nbformat.read(executed, as_version=4).cells[-1]
        if "explore(" in last.source:
            panel = last.outputs[-1].data["text/plain"]
            assert panel.startswith("Explorer of")
            assert "\nError." not in panel
        return pd.read_csv(tmp_path / name / "scorecard.csv", dtype=str, keep_default_na=False)

    return run
