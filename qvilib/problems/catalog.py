"""The collection: every `CATALOG` of this package, found by name."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path

from .._names import resolve
from .entry import Catalog, Entry


@cache
def _catalog() -> Catalog:
    catalog: Catalog = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        catalog |= getattr(importlib.import_module(f".{module.name}", __package__), "CATALOG", {})
    return catalog


def names() -> list[str]:
    """The names of all problems in the collection."""
    return list(_catalog())


def load(name: str) -> Entry:
    """A problem of the collection at its first start. Letter case, spaces and hyphens do not matter."""
    if str(name).casefold() in ("lunssvi1", "outkz41"):
        raise ValueError(f"{name} of QVILIB is not in this collection: it rests on stored data that we do not have")
    return _catalog()[resolve(name, _catalog(), "problem")]()
