"""The names through which a piece of code reaches outside itself."""

import dis
import re
from functools import lru_cache
from types import CodeType
from typing import NamedTuple


class Names(NamedTuple):
    globals: tuple[str, ...]
    imports: tuple[str, ...]  # with leading dots where relative
    variables: tuple[str, ...]  # the strings that may name an environment variable


@lru_cache(maxsize=4096)
def names_used(code: CodeType) -> Names:
    """Those of the code and of the functions nested in it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")]
    imports = []
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[at - 2].argval, steps[at - 1].argval or ()
            # A member may be a submodule that is not loaded yet.
            imports += ["." * level + f"{step.argval}.{member}".strip(".") for member in ("", *members)]
    words = [word for word in code.co_consts if isinstance(word, str) and re.fullmatch(r"\w+", word)]
    variables = words if {"environ", "getenv"} & {*code.co_names} else []
    for nested in (names_used(constant) for constant in code.co_consts if isinstance(constant, CodeType)):
        names += nested.globals
        imports += nested.imports
        variables += nested.variables
    return Names(tuple(dict.fromkeys(names)), tuple(imports), tuple(variables))
