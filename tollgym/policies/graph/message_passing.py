"""Messages between links, weighted by how route choice responds to their costs.

If links send the values v, link a receives (H·v)_a / (β·x_a), with H as in `flow_response`. That is
the mean, over a's travellers, of v along their route less v along all the routes that they might
take. So messages come from competing links as well as adjacent ones, in one sweep over the arcs.
"""

import numpy as np

from tollgym.assignment.response import CHANNELS, Routes, flow_response
from tollgym.support.arrays import Floats

_FREQUENCIES = np.geomspace(3.0, 300.0, 2 * CHANNELS).reshape(2, CHANNELS)


def usual_loss(routes: Routes, message_scale: Floats, flows: Floats) -> Floats:
    """The typical size of H·v/β, (links,), if each link sends ±`message_scale`.

    Received messages are divided by this. Otherwise every link of a long road would react to the
    sum over the whole road. The signs are sinusoids of the log flow, so that links in series agree,
    other links are uncorrelated, and the order of the links plays no part.
    """
    phases = _FREQUENCIES[:, None, :] * np.log(flows / flows.max())[:, None]
    probes = np.concatenate([np.sin(phases), np.cos(phases)]) * message_scale[:, None]
    return np.sqrt(2 * np.mean(flow_response(routes, probes) ** 2, axis=(0, 2)))
