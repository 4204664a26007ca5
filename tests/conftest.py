import os

# Small matrices gain nothing from threads, and parallel test workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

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
        notebooks.execute(path, tmp_path / "executed.ipynb", {"out": str(tmp_path), **parameters}, tmp_path)
        return pd.read_csv(tmp_path / name / "scorecard.csv", dtype=str, keep_default_na=False)

    return run
