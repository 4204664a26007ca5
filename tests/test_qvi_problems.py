import numpy as np
import pytest

import qvilib as qv
from qvilib.model.arrays import to_dense
from qvilib.problems import academic, walras

NAMES = [*academic.CATALOG, *walras.CATALOG]
PRICES = {
    "WalEq1": [0.166569, 0.518140, 0.315291],
    "WalEq2": [0.173656, 0.165862, 0.188110, 0.283965, 0.188407],
    "WalEq3": [0, 0.386196, 0.226136, 0.071660, 0.171221, 0.144787],
    "WalEq4": [0.110986, 0.089267, 0.093764],
    "WalEq5": [0.092217, 0.076894, 0.080457],
}


@pytest.mark.parametrize("name", NAMES)
def test_listed_solutions_solve_and_starts_have_a_set(name):
    problem = qv.problems.load(name)
    assert problem.is_qvi and problem.solutions
    assert all(problem.residual(x) <= 1e-6 for x in problem.solutions)
    assert all(1e-3 < problem.residual(x) < np.inf for x in problem.starts)


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_agree_with_differences(name):
    problem = qv.problems.load(name)
    x, direction = np.random.default_rng(0).uniform(0, 1, (2, problem.n))
    data = [getattr(problem.K, datum, None) for datum in ("lower", "upper", "center", "b")]
    for f in [problem.F, *(datum for datum in data if isinstance(datum, qv.Operator))]:
        slope = (f(x + 1e-5 * direction) - f(x - 1e-5 * direction)) / 2e-5
        np.testing.assert_allclose(to_dense(f.jacobian(x)) @ direction, slope, atol=1e-7)


@pytest.mark.parametrize(("name", "goods"), list(zip(PRICES, (3, 5, 6, 10, 12), strict=True)))
def test_walras_prices_leave_no_excess_demand(name, goods):
    problem = qv.problems.load(name)
    (x,) = problem.solutions
    prices = x[-goods:]
    np.testing.assert_allclose(prices[: len(PRICES[name])], PRICES[name], atol=5e-7)
    excess_demand = (x - problem.x0)[:-goods].reshape(-1, goods).sum(axis=0)
    # Sated consumers leave income unspent in WalEq3, so the value of excess demand is at most 0, and not always 0.
    assert excess_demand.max() < 1e-8 and prices @ excess_demand == pytest.approx(excess_demand.max(), abs=1e-8)


def test_an_empty_set_at_the_start_is_reported():
    result = qv.solve(qv.problems.load("OutZ42"), qv.methods.ProjectedGradient(0.1), x0=[10] * 4, warn=False)
    assert result.status == "infeasible"
