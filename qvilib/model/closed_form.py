"""Boxes, simplices and balls: the sets whose projection has a formula."""

from typing import Any, ClassVar

import numpy as np

from .arrays import Array, largest, norm
from .errors import EmptySetError
from .projector import Data, Projector
from .sets import ConvexSet, Kind, broadcast, check_bounds


def _require_nonnegative(value: Any, name: str) -> None:
    if value is None:
        raise TypeError(f"{name} must be a number or a function of x, not None")
    if isinstance(value, np.ndarray) and value < 0:
        raise EmptySetError(f"{name} is negative ({float(value):g})")


class Box(ConvexSet):
    """lower ≤ y ≤ upper. Bounds may be infinite or None: `Box(0)` is the orthant and `Box()` the whole space."""

    _kinds: ClassVar = {"lower": Kind.BOUND, "upper": Kind.BOUND}
    lower: Any
    upper: Any

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        self._store(lower=-np.inf if lower is None else lower, upper=np.inf if upper is None else upper)
        if not (callable(lower) or callable(upper)):
            check_bounds(self.lower, self.upper)

    def _complete(self, data: Data, n: int) -> Data:
        data = {name: broadcast(bound, n, name) for name, bound in data.items()}
        check_bounds(**data)
        return data

    def _projector(self, x: Array) -> Projector:
        no_upper = not callable(self.upper) and (self.upper == np.inf).all()
        return (_OrthantProjector if no_upper else BoxProjector)(self._evaluate, self._moves(x))


class BoxProjector(Projector):
    def onto(self, v: Array, data: Data) -> Array:
        return np.minimum(np.maximum(v, data["lower"]), data["upper"])

    def residual(self, x: Array, Fx: Array) -> float:
        # The same number as x − P(x − Fx), without the cancellation.
        data = self.data(x)
        return largest(np.abs(np.minimum(np.maximum(Fx, x - data["upper"]), x - data["lower"])))


class _OrthantProjector(Projector):
    """The commonest box, at half the cost."""

    def onto(self, v: Array, data: Data) -> Array:
        return np.maximum(v, data["lower"])

    def residual(self, x: Array, Fx: Array) -> float:
        return largest(np.abs(np.minimum(Fx, x - self.data(x)["lower"])))


class Simplex(ConvexSet):
    """y ≥ 0 with Σy = total."""

    _kinds: ClassVar = {"total": Kind.SCALAR}
    total: Any

    def __init__(self, total: Any = 1.0) -> None:
        self._store(total=total)
        _require_nonnegative(self.total, "total")

    def _complete(self, data: Data, n: int) -> Data:
        _require_nonnegative(data["total"], "total")
        return data

    def _projector(self, x: Array) -> Projector:
        return _SimplexProjector(self._evaluate, self._moves(x))


class _SimplexProjector(Projector):
    def onto(self, v: Array, data: Data) -> Array:
        # The projection ignores a shift along the ones vector, and this one keeps a small total from being lost.
        v = v - v.max()
        levels = (np.cumsum(np.sort(v)[::-1]) - data["total"]) / np.arange(1, v.size + 1)
        return np.maximum(v - levels.max(), 0.0)


class Ball(ConvexSet):
    """‖y − center‖₂ ≤ radius."""

    _kinds: ClassVar = {"center": Kind.VECTOR, "radius": Kind.SCALAR}
    center: Any
    radius: Any

    def __init__(self, center: Any = 0.0, radius: Any = 1.0) -> None:
        self._store(center=0.0 if center is None else center, radius=radius)
        _require_nonnegative(self.radius, "radius")

    def _complete(self, data: Data, n: int) -> Data:
        _require_nonnegative(data["radius"], "radius")
        return {"center": broadcast(data["center"], n, "center"), "radius": data["radius"]}

    def _projector(self, x: Array) -> Projector:
        return _BallProjector(self._evaluate, self._moves(x))


class _BallProjector(Projector):
    def onto(self, v: Array, data: Data) -> Array:
        offset = v - data["center"]
        distance = norm(offset)
        return v.copy() if distance <= data["radius"] else data["center"] + offset * (data["radius"] / distance)
