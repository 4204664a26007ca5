import pytest

import qvilib as qv


@pytest.mark.parametrize("name", qv.problems.names())
def test_every_smooth_problem_of_the_collection_is_solved_from_every_start(name):
    problem = qv.problems.load(name)
    for start in problem.starts if problem.nonsmooth is None else ():
        assert problem.residual(qv.solve(problem, x0=start).x) <= 1e-8
