"""What tollgym raises and warns about, and the argument checks that raise it."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Collection, Iterable
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """An argument or a file that tollgym cannot use. The message names the cause.

    Attributes:
        args: the message, as in any `ValueError`.

    Example:
        >>> try:
        ...     tollgym.BPR(free_flow_time=1, capacity=0)
        ... except tollgym.InputError as error:
        ...     print(error)
        capacity must be above 0; got 0
    """


class KeywordError(InputError, TypeError):
    """A keyword that has no place here. Libraries such as TorchRL look for Python's own error."""


class InputWarning(UserWarning):
    """Input that tollgym can use, but that may not mean what was intended.

    Attributes:
        args: the message, as in any `UserWarning`.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     network = tollgym.Network([(1, 2)], tollgym.Affine(1, 1), {(1, 2): 1, (1, 1): 1})
        >>> caught[0].category is tollgym.InputWarning  # trips from a node to itself are left out
        True
    """


def warn_input(message: str) -> None:
    """Give an `InputWarning` from the calling line, where the user's own call is far above."""
    warnings.warn(message, InputWarning, stacklevel=2)


def check_number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high] if `above`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high and not (above and number == low):
            return number
    wanted = f"above {low:g}" if above else f"of at least {low:g}"
    if high < math.inf:
        wanted += f" and at most {high:g}"
    raise InputError(f"{name} must be a finite number {wanted}; got {value!r}")


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if low <= count <= high:
            return count
    wanted = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    raise InputError(f"{name} must be a whole number {wanted}; got {value!r}")


def check_range(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> tuple[float, float]:
    """Return `value` as ordered ends (least, most). One number stands for both."""
    ends = [value, value] if isinstance(value, numbers.Real) else value
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{name} must be a pair (least, most); got {value!r}")
    least, most = (check_number(f"each end of {name}", e, low, high, above=above) for e in ends)
    if least > most:
        raise InputError(f"{name} must be (least, most) in that order; got {value!r}")
    return least, most


def check_array(
    name: str, value: Any, shape: tuple[int, ...] | None = None, low: float = -math.inf
) -> NDArray[np.float64]:
    """Return a float64 copy of `value`, whose entries must be finite and at least `low`."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}; got shape {array.shape}")
    bad = ~(np.isfinite(array) & (array >= low))
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        wanted = "finite" if low == -math.inf else f"finite and at least {low:g}"
        raise InputError(f"{name}{index or ''} must be {wanted}; got {array[tuple(index)]}")
    return array


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"unknown {name} {value!r}. {suggest(value, choices)}")


def suggest(value: Any, choices: Collection[str]) -> str:
    """A sentence or two that offer `choices`, the closest one first."""
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(choices)}"


def first_few(items: Iterable[str], limit: int = 5) -> str:
    """Join the first `limit` items, and count the rest."""
    listed = list(items)
    rest = f" and {len(listed) - limit:,} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message says what to install."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency that comes with one of tollgym's extras."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {error.name}, which is not installed. In a clone of tollgym, run: "
            f'pip install -c constraints.txt ".[{extra}]"'
        ) from None
