"""A digest of everything that an object's behaviour depends on, equal from one process to the next.

A pickle would not do: it names a module's function without its code, and its bytes vary with what is shared.
Where there is doubt, the digest changes: a needless run costs time, but a stale row is a wrong result.
"""

import copyreg
import gc
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from .bytecode import names_used
from .origins import LIBRARY, LIBRARY_DIGEST, NUMERICAL_PACKAGES, in_installation, is_installed, release

# Entries of a class or module that say where it is or describe it, or that Python fills in as it is used.
_BOOKKEEPING = frozenset(
    {"__dict__", "__weakref__", "__doc__", "__slotnames__", "__firstlineno__", "__annotations__", "_abc_impl"}
    | {"__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__warningregistry__"}
    | {"__annotate__", "__annotate_func__", "__annotations_cache__", "__conditional_annotations__"}
)
_IMMUTABLE_TYPE = 1 << 8  # the flag of a class written in C


class Opaque(Exception):
    """An object whose state cannot be read, so that a change to it would go unnoticed."""


class _Local(str):
    """The name of a module, or $NAME of an environment variable, that each process looks up for itself."""


def environment(local: Iterable[str] = ()) -> dict[str, str]:
    """The versions of what a worker does not receive with its run, and so must have as the caller has it."""
    versions = {
        LIBRARY: LIBRARY_DIGEST,
        "python": release("sys"),
        **{name: release(name) for name in NUMERICAL_PACKAGES},
    }
    for name in local:
        try:
            found = os.environ.get(name[1:]) if name[0] == "$" else importlib.import_module(name)
            versions[name] = fingerprint(found, memos=False)
        except Exception:
            versions[name] = "unknown"
    return versions


def fingerprint(root: Any, local: set[str] | None = None, *, memos: bool = True) -> str:
    """Follows attributes, closures, defaults, the globals that code reads, and the modules that it imports.

    `local` collects the names to pass to `environment`. `memos`: include what `functools.cache` remembers.
    """
    digest = hashlib.sha256()
    # Holds each object too: a temporary one that is freed could hand its id to another.
    seen: dict[int, tuple[int, Any]] = {}
    stack = [root]
    while stack:
        item = stack.pop()
        kind = type(item)
        if item is None or item is Ellipsis or kind in (bool, int, float, complex, str):
            digest.update(f"{item!a};".encode())
        elif kind is _Local:
            if local is not None:
                local.add(str(item))
        elif kind is bytes or kind is memoryview:
            digest.update(b"bytes %d;" % len(item))
            digest.update(item)
        elif kind is tuple:
            digest.update(b"tuple %d;" % len(item))
            stack.extend(item)
        elif id(item) in seen:
            digest.update(b"again %d;" % seen[id(item)][0])
        else:
            seen[id(item)] = len(seen), item
            try:
                stack.append((_parts(item), _remembered(item) if memos else ()))
            except Opaque:
                raise
            except Exception as error:
                raise Opaque(f"the state of a {kind.__name__} cannot be read ({error})") from None
    return digest.hexdigest()


def _parts(item: Any) -> tuple[Any, ...]:
    """One step of taking an object apart."""
    kind = type(item)
    if kind is list:
        return "list", *item
    if kind in (dict, MappingProxyType):
        return "dict", *item.items()
    if isinstance(item, set | frozenset):
        # The order of a set of strings differs from process to process.
        return kind, getattr(item, "__dict__", None), *sorted(map(fingerprint, item))
    if kind in (np.ndarray, np.memmap) and not item.dtype.hasobject:
        return "array", str(item.dtype), item.shape, np.ascontiguousarray(item).reshape(-1).view(np.uint8).data
    if sp.issparse(item):
        # SciPy sorts a matrix's entries, and notes that it has, as a side effect of using it.
        rows = sp.csr_array(item, copy=True)
        rows.sum_duplicates()
        return "sparse", kind.__name__, item.shape, rows.data, rows.indices, rows.indptr
    if kind is FunctionType:
        return _function(item)
    if kind is CodeType:
        # Without its file and line numbers, which change when a notebook's cell is run again.
        signature = item.co_argcount, item.co_posonlyargcount, item.co_kwonlyargcount, item.co_flags, item.co_varnames
        return "code", signature, item.co_code, item.co_exceptiontable, item.co_consts, item.co_names, item.co_freevars
    if kind is CellType:
        with suppress(ValueError):
            return "cell", item.cell_contents
        return ("empty cell",)
    if isinstance(item, ModuleType):
        return _installed(item.__name__) if is_installed(item.__name__) else _module(item)
    if isinstance(item, type):
        if _is_compiled(item) or _is_exported(item):
            return _installed(item.__module__ if isinstance(item.__module__, str) else "builtins", item.__qualname__)
        return "class", item.__name__, kind, item.__bases__, *_entries(item)
    if isinstance(item, property):
        return "property", item.fget, item.fset, item.fdel
    if isinstance(item, cached_property):
        return "cached property", item.func
    if isinstance(item, staticmethod | classmethod):
        return kind, item.__func__
    if kind.__name__ == "fortran" and any(
        item is each for wrappers in (blas, lapack) for each in vars(wrappers).values()
    ):
        return _installed("scipy.linalg", item.__name__)
    return _instance(item)


def _remembered(item: Any) -> tuple[Any, ...]:
    """The contents of the user's `functools.cache`, which may have come from a file that no run will open."""
    if type(item).__name__ != "_lru_cache_wrapper" or is_installed(item.__module__) or _in_library(item.__module__):
        return ()
    # A bounded cache refers to its keys and values directly, and its dict holds only links.
    bounded = item.cache_info().maxsize is not None
    held = [each for each in gc.get_referents(item) if each is not vars(item) and not isinstance(each, type)]
    links = [
        each for each in held if bounded and type(each) is dict and "_lru_list_elem" in str({*map(type, each.values())})
    ]
    return tuple(each for each in held if not any(each is other for other in links))


def _installed(module: str, name: str = "") -> tuple[Any, ...]:
    return "installed", module, name, release(module.partition(".")[0])


def _module(module: ModuleType) -> tuple[Any, ...]:
    """All of it, since any attribute may be read. Not so the library, whose source has a digest."""
    return ("library", module.__name__) if _in_library(module.__name__) else ("module", *_entries(module))


def _entries(owner: Any) -> list[tuple[str, Any]]:
    return sorted((name, value) for name, value in vars(owner).items() if name not in _BOOKKEEPING)


def _instance(item: Any) -> tuple[Any, ...]:
    """Any other object, through the protocol by which it would be pickled."""
    kind = type(item)
    if _is_own_class(kind):
        # The user's own __getstate__ may leave out what matters, so read the attributes themselves.
        return "object", kind, object.__getstate__(item)
    reducer: Any = copyreg.dispatch_table.get(kind)
    reduced = reducer(item) if reducer else item.__reduce_ex__(4)
    if isinstance(reduced, str):
        # A compiled function, or a wrapper such as functools.cache, that goes by its name.
        module = str(getattr(item, "__module__", None) or kind.__module__)
        wrapped = getattr(item, "__wrapped__", None)
        if is_installed(module):
            return _installed(module, reduced)
        if wrapped is None:
            raise Opaque(f"{module}.{reduced} is compiled code outside the installed packages")
        return "wrapper", kind, wrapped, None if _in_library(module) or module == "__main__" else _Local(module)
    parts = [tuple(part) if isinstance(part, Iterator) else part for part in reduced]
    if _in_library(kind.__module__) and len(parts) > 2 and isinstance(parts[2], dict):
        cached = {name for name in parts[2] if isinstance(getattr(kind, name, None), cached_property)}
        parts[2] = {name: value for name, value in parts[2].items() if name not in cached}
    return "object", kind, *parts


def _is_own_class(kind: type) -> bool:
    """Whether it is the user's, with all its bases, and written in Python."""
    return kind is not object and not any(
        _is_compiled(base) or is_installed(base.__module__) or _in_library(base.__module__)
        for base in kind.__mro__[:-1]
    )


def _is_compiled(kind: type) -> bool:
    return bool(kind.__flags__ & _IMMUTABLE_TYPE) or not isinstance(kind.__module__, str)


def _in_library(module: object) -> bool:
    return str(module).partition(".")[0] == LIBRARY


def _function(function: FunctionType) -> tuple[Any, ...]:
    code, namespace = function.__code__, function.__globals__
    # Not __module__, which a decorator copies from the function that it wraps.
    home = namespace.get("__name__")
    bound = function.__defaults__, function.__kwdefaults__, function.__closure__, vars(function)
    if is_installed(home):
        # What a package's factory made, such as a decorated function, holds the user's objects in its closure.
        # The closures of its own functions hold caches and locks.
        made = "<locals>" in code.co_qualname
        inner = bound if made and not _is_exported(function) else ()
        return *_installed(str(home), code.co_qualname), function.__qualname__, *inner
    reading = names_used(code)
    hidden = {"eval", "exec", "globals", "__import__"} & {*reading.globals} - namespace.keys()
    if (hidden := hidden | {"import_module"} & {*code.co_names}) and not _in_library(home):
        raise Opaque(f"{function.__name__} uses {min(hidden)}(), so what it reads cannot be told")
    read = [(name, namespace[name]) for name in reading.globals if name in namespace]
    imported = [_imported(name, namespace.get("__package__")) for name in reading.imports]
    variables = [(_Local(f"${name}"), os.environ.get(name)) for name in reading.variables]
    return "function", function.__name__, code, *bound, *read, *imported, *variables


def _is_exported(item: Any) -> bool:
    """Whether an installed package has the class or function under its name, and has not made it for the user."""
    with suppress(AttributeError, KeyError):
        return is_installed(item.__module__) and attrgetter(item.__qualname__)(sys.modules[item.__module__]) is item
    return False


def _imported(name: str, package: str | None) -> tuple[Any, ...]:
    """What an import statement inside a function gives. An installed package is not loaded for this."""
    name = importlib.util.resolve_name(name, package)
    top = name.partition(".")[0]
    if top == LIBRARY:
        return (name,)  # covered by the digest of the library's source
    spec = None if top in sys.modules else importlib.util.find_spec(top)
    location = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
    if is_installed(top) or (location and in_installation(location)):
        return _installed(name)
    try:
        return _Local(name), importlib.import_module(name), sys.modules[top]
    except ImportError:
        return "missing", name
