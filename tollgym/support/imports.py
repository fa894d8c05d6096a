"""Objects that users name as "module:attribute"."""

import importlib
import os
import re
import sys
from typing import Any

from tollgym.support.errors import InputError

ATTRIBUTE = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")


def import_attribute(reference: str) -> Any:
    """The object that "module:attribute" names. The module may lie in the working folder."""
    module_name, path = reference.split(":")
    sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"{reference}: there is no module {error.name!r}") from None
    finally:
        sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(os.getcwd()))
    for name in path.split("."):
        if not hasattr(found, name):
            raise InputError(f"{reference}: {module_name} has no attribute {path!r}")
        found = getattr(found, name)
    return found
