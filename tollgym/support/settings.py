"""Frozen dataclasses of settings, which users give as plain dictionaries so that a task is JSON.

Each such class names its keyword in the attribute `keyword`.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

from tollgym.support.errors import InputError, check_choice

T = TypeVar("T")


def check_field(
    settings: Any, name: str, check: Callable[..., Any], *limits: Any, **how: Any
) -> None:
    """Replace one field by what `check` makes of it."""
    label = f"{settings.keyword}[{name!r}]"
    object.__setattr__(settings, name, check(label, getattr(settings, name), *limits, **how))


def from_mapping(kind: Any, value: Any) -> Any:
    """The settings that a dictionary gives, with defaults for the rest."""
    names = [field.name for field in fields(kind)]
    if not isinstance(value, Mapping):
        raise InputError(f"{kind.keyword} takes a dictionary of {', '.join(names)}; got {value!r}")
    for name in value:
        check_choice(f"{kind.keyword} setting", name, names)
    for field in fields(kind):
        if field.default is MISSING and field.name not in value:
            raise InputError(f"{kind.keyword} needs a {field.name!r}; got {value!r}")
    return kind(**value)


def parse_feature(kind: type[T], value: Any) -> T | None:
    """None or False switches a feature off, True takes its defaults, a dictionary changes some."""
    if value is None or value is False:
        return None
    return from_mapping(kind, {} if value is True else value)
