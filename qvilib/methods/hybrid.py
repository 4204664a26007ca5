"""Hybrid extragradient methods for QVIs: one projection, a search along a segment, and a correction.

After Todesco (2019), chapter 2. The theory assumes that x lies in K(x) and that some solution lies in every K(x).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from ..model.arrays import Array
from ..model.errors import EmptySetError, Stalled
from .base import Method, Step
from .extragradient import finite_F
from .oracle import Oracle
from .parameters import parameter

__all__ = ["GeneralizedSolodov", "NguyenStrodiot"]


def _search(
    oracle: Oracle, x: Array, r: Array, t: float, factor: float, passes: Callable[[Array], bool], limit: int | None
) -> tuple[float, Array, Array, int]:
    """Shrink t until F(x − tr) passes, or `limit` times. Returns t, the point, F there, and the number of rejections."""
    for rejected in count():
        point = x - t * r
        value = oracle.F(point)
        if np.isfinite(value).all() and (passes(value) or (limit is not None and rejected >= limit)):
            break
        if np.array_equal(point, x):
            if limit is None or not np.isfinite(value).all():
                raise Stalled("the line search found no step")
            break
        t *= factor
    return t, point, value, rejected


@dataclass(frozen=True)
class GeneralizedSolodov(Method):
    """Solodov and Svaiter's method on a moving set; Todesco (2019), Algorithm 3.

    With y = P_K(x)(x − F(x)), search from y towards x for a z with ⟨F(z), x − y⟩ ≥ c‖x − y‖². Then project
    x − γσF(z), σ = ⟨F(z), x − z⟩/‖F(z)‖², onto K(x) cut by ⟨F(z), · − z⟩ ≤ 0. Needs a continuous pseudomonotone F.
    The projection onto the cut set counts as one, though it takes several times as long as a plain one.
    A poor choice for large polyhedra, and where the set moves fast.

    Where x is outside K(x), the search may have no answer and the cut set no point. By default x then moves to its
    projection onto K(x). The thesis goes on regardless after 30 reductions: `max_reductions=30`.
    """

    c: float = parameter(0.5, "c, the margin of the line search", 0, 1)
    alpha: float = parameter(0.5, "α, the reduction in the line search", 0, 1)
    gamma: float = parameter(1.99, "γ, the relaxation", 0, 2)
    max_reductions: int | None = parameter(
        None, "take the trial after so many reductions", 0, ends="[)", integer=True, span=(0, 60)
    )
    handles_moving_sets: ClassVar[bool] = True

    def _update(self, oracle: Oracle, x: Array) -> Step:
        Fx = finite_F(oracle, x)
        r = x - oracle.project(x - Fx, at=x)
        least, careful = self.c * (r @ r), self.max_reductions is None
        # For x in K(x), ⟨F(x), r⟩ ≥ ‖r‖².
        if careful and Fx @ r <= least:
            return Step(oracle.project(x, at=x), step=0.0, rejected=0)
        t, z, Fz, rejected = _search(oracle, x, r, 1.0, self.alpha, lambda Fz: Fz @ r >= least, self.max_reductions)
        sigma = Fz @ (x - z) / (Fz @ Fz) if Fz.any() else 0.0
        try:
            return Step(oracle.project(x - self.gamma * sigma * Fz, at=x, cut=(Fz, z)), step=t, rejected=rejected)
        except EmptySetError:
            if not careful:
                raise Stalled("the half-space cuts off the whole of K(x)") from None
            return Step(oracle.project(x, at=x), step=0.0, rejected=rejected)

    def __call__(self, oracle: Oracle, x: Array) -> Iterator[Step]:
        while True:
            step = self._update(oracle, x)
            x = step.x
            yield step


@dataclass(frozen=True)
class NguyenStrodiot(Method):
    """x ← P_K(x)(x − αβd̄), with d̄ = (ρ(x − y) + d)/(1 + ρ) and α from (2.20); Todesco (2019), Algorithm 5.

    With z = P_K(x)(x − F(x)), y = x − β(x − z) for the first β = γlᵐ that passes (2.15). The directions are

        d¹ = x − y + F(y),    d² = d¹ + F(x),    d³ = d¹ − βF(x).

    Needs an F that is co-coercive with modulus μ, or merely monotone if ρ = 0. Two projections an iteration.
    Slow on its own: wrap it in `RTSA` or `Anderson`. A poor choice where F does not vanish at the solution,
    since its steps then shrink with the square of the residual.

    The thesis's listing has ρμ/4 where (2.20) has ρ/(4μ); `listing=True` follows it.
    """

    direction: int = parameter(1, "which of d¹, d² and d³", choices=(1, 2, 3))
    c: float = parameter(0.5, "c, the margin of the line search", 0, 1)
    shrink: float = parameter(0.5, "l, the reduction in the line search", 0, 1)
    gamma: float = parameter(0.99, "γ, the first trial step", 0, 1)
    rho: float = parameter(1.0, "ρ, the weight of x − y in the direction", 0, ends="[)", span=(0, 10))
    mu: float = parameter(0.5, "μ, the assumed modulus of co-coercivity", 0.25, span=(0.3, 5))
    listing: bool = parameter(False, "take the step of the thesis's listing")
    handles_moving_sets: ClassVar[bool] = True

    def _update(self, oracle: Oracle, x: Array) -> Step:
        Fx = finite_F(oracle, x)
        r = x - oracle.project(x - Fx, at=x)
        most = self.c * (r @ r)
        beta, y, Fy, rejected = _search(oracle, x, r, self.gamma, self.shrink, lambda Fy: (Fx - Fy) @ r <= most, None)
        d = x - y + Fy + {1: 0, 2: 1, 3: -beta}[self.direction] * Fx
        rho_1 = 1 / (1 + self.rho)
        d_bar = rho_1 * (self.rho * (x - y) + d)
        margin = 1 - rho_1 * self.rho * (self.mu / 4 if self.listing else 1 / (4 * self.mu))
        descent = margin * (x - y) @ (x - y) - rho_1 * beta * (Fx - Fy) @ (x - y)
        alpha = descent / (beta**2 * d_bar @ d_bar) if d_bar.any() else 0.0
        return Step(oracle.project(x - alpha * beta * d_bar, at=x), step=beta, rejected=rejected)

    def __call__(self, oracle: Oracle, x: Array) -> Iterator[Step]:
        while True:
            step = self._update(oracle, x)
            x = step.x
            yield step
