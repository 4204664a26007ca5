"""Gathers the `__all__` of a package's modules, so that a new module exports its own names."""

import importlib
import pkgutil
from typing import Any


def gather(namespace: dict[str, Any], package: str, skip: tuple[str, ...] = ()) -> None:
    for info in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if info.name not in skip and not info.name.startswith("_"):
            module = importlib.import_module(f"{package}.{info.name}")
            for name in getattr(module, "__all__", ()):
                namespace[name] = getattr(module, name)
                namespace["__all__"].append(name)
