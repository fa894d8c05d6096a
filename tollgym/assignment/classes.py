"""Classes of travellers, which differ in their value of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_number
from tollgym.support.settings import check_field, from_mapping


@dataclass(frozen=True)
class TravellerClass:
    """Travellers who make their own choices, and feel a toll P as the time P / value_of_time."""

    keyword = "classes"

    share: float
    value_of_time: float = 1.0

    def __post_init__(self) -> None:
        check_field(self, "share", check_number, 0, 1)
        check_field(self, "value_of_time", check_number, 1e-6, 1e6)


ONE_CLASS = (TravellerClass(1.0),)  # the paper's
_MOST_CLASSES = 1000


def parse_classes(value: Any) -> tuple[TravellerClass, ...]:
    """None is the paper's single class."""
    if value is None:
        return ONE_CLASS
    if not isinstance(value, list | tuple) or not value:
        raise InputError(
            f'classes must be a list like [{{"share": 1, "value_of_time": 1}}]; got {value!r}'
        )
    if len(value) > _MOST_CLASSES:
        raise InputError(f"classes may list at most {_MOST_CLASSES:,}; got {len(value):,}")
    classes = tuple(from_mapping(TravellerClass, item) for item in value)
    total = sum(group.share for group in classes)
    if abs(total - 1) > 1e-9:
        raise InputError(f"the shares in classes must add up to 1; got {total:.10g}")
    return classes


def toll_weights(classes: Sequence[TravellerClass]) -> Floats:
    """The time that a unit of toll is worth to each class, (classes,)."""
    return np.array([1 / group.value_of_time for group in classes])
