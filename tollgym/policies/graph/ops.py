"""The array operations of `graph`'s network in NumPy. `torch_ops.py` has them in PyTorch."""

from typing import Any

import numpy as np

from tollgym.assignment.response import Routes, flow_response
from tollgym.support.arrays import Floats


class NumpyOps:
    """The few operations that the two array libraries spell differently."""

    xp: Any = np

    def array(self, values: Floats) -> Any:
        """NumPy's values in this library."""
        return values

    def values(self, array: Any) -> Floats:
        """The reverse of `array`, without any gradient."""
        return array

    def layer(self, inputs: Any, weight: Any, bias: Any) -> Any:
        """An affine map of the last axis."""
        return (inputs.reshape(-1, inputs.shape[-1]) @ weight.T + bias).reshape(
            *inputs.shape[:-1], -1
        )

    def relu(self, values: Any) -> Any:
        """max(values, 0)."""
        return np.maximum(values, 0.0)

    def tanh(self, values: Any) -> Any:
        """tanh, for a layer's output. NumPy's own takes three times as long."""
        return 2.0 / (1.0 + np.exp(np.minimum(-2.0 * values, 700.0))) - 1.0

    def flow_response(self, routes: Routes, values: Any) -> Any:
        """See `response.flow_response`."""
        return flow_response(routes, values)

    def bounded(self, shares: Any) -> Any:
        """Clip to [0, 1]."""
        return shares.clip(0.0, 1.0)


def layer(ops: NumpyOps, weights: Any, name: str, inputs: Any) -> Any:
    """The affine map of the layer `name`."""
    return ops.layer(inputs, weights[f"{name}_weight"], weights[f"{name}_bias"])
