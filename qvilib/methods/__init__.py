"""The methods. Each is a frozen dataclass of parameters that yields iterates when called with (oracle, x)."""

from .acceleration import RNA, RTSA, Anderson
from .admissible import AdmissibleSteps, admissible_steps
from .alternating import AlternatingDirections
from .base import Method, Step
from .bifunction import ProximalExtragradient
from .bundle import Bundle
from .contraction import Contraction
from .default import Auto
from .extragradient import Extragradient, Khobotov, ProjectedGradient, SolodovTseng
from .hybrid import GeneralizedSolodov, GeneralModified, NguyenStrodiot
from .hyperplane import Iusem, IusemSvaiter, SolodovSvaiter
from .inertial import InertialProjection, RelaxedInertial, RelaxedProjection, TwoStepProjection
from .newton import Homotopy, InteriorPoint, JosephyNewton, SemismoothNewton
from .oracle import Oracle
from .parameters import parameter
from .proximal import LQPAP, PAP, BrPAP, cocoercivity
from .proximal_point import ApproximateProximalPoint
from .registry import catalog, load
from .transforms import rna, rtsa

__all__ = [
    "LQPAP",
    "PAP",
    "RNA",
    "RTSA",
    "AdmissibleSteps",
    "AlternatingDirections",
    "Anderson",
    "ApproximateProximalPoint",
    "Auto",
    "BrPAP",
    "Bundle",
    "Contraction",
    "Extragradient",
    "GeneralModified",
    "GeneralizedSolodov",
    "Homotopy",
    "InertialProjection",
    "InteriorPoint",
    "Iusem",
    "IusemSvaiter",
    "JosephyNewton",
    "Khobotov",
    "Method",
    "NguyenStrodiot",
    "Oracle",
    "ProjectedGradient",
    "ProximalExtragradient",
    "RelaxedInertial",
    "RelaxedProjection",
    "SemismoothNewton",
    "SolodovSvaiter",
    "SolodovTseng",
    "Step",
    "TwoStepProjection",
    "admissible_steps",
    "catalog",
    "cocoercivity",
    "load",
    "parameter",
    "rna",
    "rtsa",
]
