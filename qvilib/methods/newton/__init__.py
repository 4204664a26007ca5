"""Newton-type methods on the KKT conditions of a VI or QVI over a box, simplex, polyhedron or ball."""

from .homotopy import Homotopy
from .interior import InteriorPoint
from .josephy import JosephyNewton
from .semismooth import SemismoothNewton

__all__ = ["Homotopy", "InteriorPoint", "JosephyNewton", "SemismoothNewton"]
