"""The methods. Each is a frozen dataclass of parameters that yields iterates when called with (oracle, x)."""

from .._exports import gather as _gather
from .base import Method, Step
from .extragradient import Extragradient, Khobotov, ProjectedGradient, SolodovTseng
from .hyperplane import Iusem, IusemSvaiter, SolodovSvaiter
from .oracle import Oracle
from .parameters import parameter

__all__ = [
    "Extragradient",
    "Iusem",
    "IusemSvaiter",
    "Khobotov",
    "Method",
    "Oracle",
    "ProjectedGradient",
    "SolodovSvaiter",
    "SolodovTseng",
    "Step",
    "parameter",
]
_gather(globals(), __name__)
