"""The same network with other trips and curves."""

import copy
import hashlib
from dataclasses import replace

import numpy as np

from tollgym.network.latency import BPR, Affine, Curves, Latency, curves_for
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats, frozen


def refitted(network: Network, trips: Floats, curves: Curves) -> Network:
    """A copy that keeps all else: its links, pairs, periods, turn bans, tolls and shapes."""
    changed, before = copy.copy(network), indexed(network)
    if curves is not before.curves:
        changed._latency = _latency_of(network.latency, before.curves, curves)
        curves = curves_for(changed._latency, network.num_links)
    changed._demand = replace(network._demand, trips=frozen(np.array(trips)))
    digest = hashlib.sha256(
        before.fingerprint.encode() + trips.tobytes() + np.array(curves).tobytes()
    )
    changed._indexed = before._replace(
        curves=curves, trips=changed._demand.trips, fingerprint=digest.hexdigest()[:16]
    )
    return changed


def _latency_of(latency: Latency, before: Curves, after: Curves) -> Latency:
    if not isinstance(latency, BPR):
        return Affine(after.constant, after.coefficient / after.capacity)
    zeros = np.zeros(len(after.constant))
    fixed = np.divide(
        latency.fixed_cost * after.constant, before.constant, zeros, where=before.constant > 0
    )
    time = np.maximum(after.constant - fixed, 0.0)
    alpha = np.divide(after.coefficient, time, np.zeros(len(time)), where=time > 0)
    return BPR(time, after.capacity, alpha, after.power, fixed)
