"""What `graph`'s network needs in order to run under PyTorch, and to be trained."""

import math
from typing import Any

import numpy as np
import torch

from tollgym.assignment.response import Routes, flow_response
from tollgym.policies.graph.doubt_inputs import DoubtFacts
from tollgym.policies.graph.network import LAYERS, shapes
from tollgym.policies.graph.nominal_facts import LinkFacts, NominalFacts
from tollgym.policies.graph.ops import NumpyOps
from tollgym.support.arrays import Floats


class _FlowResponse(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, routes: Routes, values: torch.Tensor) -> torch.Tensor:
        ctx.routes = routes
        return torch.from_numpy(flow_response(routes, values.detach().cpu().numpy())).to(values)

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> Any:
        return None, _FlowResponse.apply(ctx.routes, gradient)


class _Bounded(torch.autograd.Function):
    """A clip whose gradient passes a bound only if it leads back inside. More runs away."""

    @staticmethod
    def forward(ctx: Any, shares: torch.Tensor) -> torch.Tensor:
        clipped = shares.clip(0.0, 1.0)
        ctx.save_for_backward(shares - clipped)
        return clipped

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> Any:
        return gradient * (gradient * ctx.saved_tensors[0] >= 0)


class TorchOps(NumpyOps):
    """`NumpyOps` for tensors of the type and on the device of `like`."""

    xp = torch

    def __init__(self, like: torch.Tensor) -> None:
        self._dtype, self.device = like.dtype, like.device

    def array(self, values: Floats) -> Any:
        return torch.tensor(values, dtype=self._dtype, device=self.device)

    def values(self, array: Any) -> Floats:
        return array.detach().cpu().numpy().astype(np.float64)

    def layer(self, inputs: Any, weight: Any, bias: Any) -> Any:
        return torch.nn.functional.linear(inputs, weight, bias)

    def relu(self, values: Any) -> Any:
        return torch.relu(values)

    def tanh(self, values: Any) -> Any:
        return torch.tanh(values)

    def flow_response(self, routes: Routes, values: Any) -> Any:
        return _FlowResponse.apply(routes, values)

    def bounded(self, shares: Any) -> Any:
        return _Bounded.apply(shares)

    def facts(self, facts: NominalFacts) -> NominalFacts:
        """The city with tensors for its links."""
        return facts._replace(
            links=LinkFacts(*map(self.array, facts.links)),
            to_prices=None if facts.to_prices is None else self.array(facts.to_prices),
            unseen_flow=self.array(facts.unseen_flow),
            doubts=facts.doubts and DoubtFacts(*map(self.array, facts.doubts)),
        )


def first_weights(seed: int, version: int = 2) -> torch.nn.ParameterDict:
    """Untrained weights, whose gains are all zero, as are the layers of later versions."""
    random, weights = np.random.default_rng(seed), {}
    for name, (outputs, inputs) in LAYERS.items():
        size = 0.0 if name == "gains" else 1 / math.sqrt(inputs)
        weights[f"{name}_weight"] = random.normal(0.0, size, (outputs, inputs))
        weights[f"{name}_bias"] = np.zeros(outputs)
    rates = LAYERS["remember"][0] // 2
    weights["remember_bias"][:rates] = np.linspace(-1.0, 0.5, rates)  # from long memories to short
    weights |= {
        name: np.zeros(shape) for name, shape in shapes(version).items() if name not in weights
    }
    return torch.nn.ParameterDict(
        {name: torch.tensor(array, dtype=torch.float32) for name, array in weights.items()}
    )


def as_arrays(weights: torch.nn.ParameterDict) -> dict[str, Floats]:
    """A copy of the weights for NumPy."""
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in weights.items()}


def load_arrays(weights: torch.nn.ParameterDict, arrays: dict[str, Floats]) -> None:
    """The reverse of `as_arrays`. Layers that only one of the two has are left out."""
    loaded = {name: torch.tensor(array) for name, array in arrays.items() if name in weights}
    weights.load_state_dict(weights.state_dict() | loaded)
