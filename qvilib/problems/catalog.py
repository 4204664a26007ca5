"""The collection, by name."""

from .._names import resolve
from . import academic, games, jaeger_nonsmooth, jaeger_smooth, tinti, todesco, walras
from .entry import Catalog, Entry

_SOURCES = (tinti, games, todesco, academic, walras, jaeger_smooth, jaeger_nonsmooth)
_CATALOG: Catalog = {name: build for source in _SOURCES for name, build in source.CATALOG.items()}


def names() -> list[str]:
    """The names of all problems in the collection."""
    return list(_CATALOG)


def load(name: str) -> Entry:
    """A problem of the collection at its first start. Letter case, spaces and hyphens do not matter."""
    if str(name).casefold() in ("lunssvi1", "outkz41"):
        raise ValueError(f"{name} of QVILIB is not in this collection: it rests on stored data that we do not have")
    return _CATALOG[resolve(name, _CATALOG, "problem")]()
