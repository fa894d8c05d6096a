"""How far single-precision rounding can move an action, and a score.

A neural network works in float32. The order in which it adds up a layer's terms depends on the
library, on the processor and on the number of rows in the batch. `evaluate` gives a model all its
episodes at once and a plain loop gives it one, so their actions differ in the last bits.
"""

import math

import pytest

_UNIT = 2.0**-24  # the largest relative error of one operation
_TERMS = 54 + 256 + 256  # added on the way to one action, in the widest network of these tests

# The roundings are independent, so those of n terms of about size one add up to √n units.
ACTION_ERROR = math.sqrt(_TERMS) * _UNIT


def same_score(expected):
    """What equals `expected` if each action is off by at most `ACTION_ERROR`.

    The loss, 1 - score, is about (d / d₀)², where d is the distance of the actions from the best
    ones, and d₀ is that of no tolls. Its slope is 2·√loss / d₀. Since `max_toll` is 1.5 times the
    largest optimal toll and actions span 2, d₀ is about 1/4 or more for a typical link.
    """
    loss = max(1 - expected, 1)  # a positive score has a smaller slope than no tolls
    return pytest.approx(expected, rel=0, abs=2 * math.sqrt(loss) * 4 * ACTION_ERROR)
