"""A Gymnasium spec that explains itself when it has no JSON form."""

import copy
import json
from typing import Any

from gymnasium.envs.registration import EnvSpec

from tollgym.simulators.protocol import check_simulator
from tollgym.support.errors import KeywordError


def _is_plain(value: Any) -> bool:
    """Whether JSON can hold it."""
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True


def storable_spec(spec: Any) -> Any:
    """`spec`, or where a keyword is an object, a copy that pickle can take and JSON explains."""
    if type(spec) is not EnvSpec or _is_plain(spec.kwargs):
        return spec
    spec = copy.copy(spec)
    spec.__class__ = ExplainingSpec
    simulator = spec.kwargs.get("simulator")
    if callable(simulator) and (source := check_simulator(simulator)) and "<" in source.name:
        spec.kwargs = spec.kwargs | {"simulator": source}  # a lambda, or a local class
    return spec


class ExplainingSpec(EnvSpec):
    """Names the keyword that JSON cannot hold, and what to pass in its place."""

    def to_json(self) -> str:
        """The spec as JSON."""
        advice = {
            "network": "its path or its built-in name",
            "simulator": 'its "module:attribute"',
            "elasticity": "a list of [origin, destination, number]",
        }
        for name, value in self.kwargs.items():
            if not _is_plain(value):
                raise KeywordError(
                    f"this spec has no JSON form, since {name} is a {type(value).__name__}. Make "
                    f"the environment with {advice.get(name, 'plain lists, numbers and strings')}, "
                    "or store the spec with pickle"
                )
        return super().to_json()
