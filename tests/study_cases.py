"""What the tests of `compare` share."""

import numpy as np
import pandas as pd

import qvilib as qv


def shifted(target=(0.25, 2.0), **options):
    """F(x) = x − target on the unit box, solved by the clipped target."""
    return qv.Problem(lambda x: x - np.array(target), qv.Box(0, 1), np.zeros(len(target)), **options)


def gradient(oracle, x, step=0.5):
    while True:
        x = oracle.project(x - step * oracle.F(x), at=x)
        yield x


def broken(oracle, x):
    yield x + 1
    raise RuntimeError("out of ideas")


def spinning(oracle, x):
    while True:
        pass
    yield x


def assert_same_but_for_times(table, other):
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), other.drop(columns="seconds"), check_exact=True)
