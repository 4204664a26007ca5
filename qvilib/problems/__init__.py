"""The test collection, and generators of further problems."""

from .._exports import gather as _gather
from .catalog import load, names
from .tinti import hphard

__all__ = ["hphard", "load", "names"]
_gather(globals(), __name__)
