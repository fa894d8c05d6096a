"""An episode's hidden figures, for a critic that sees more than its actor."""

import numpy as np

from tollgym.engine.batch import Batch
from tollgym.engine.hidden_reads import note_read
from tollgym.support.arrays import Floats
from tollgym.tasks.model import check_own_days


def hidden_parts(batch: Batch, env: int) -> tuple[Floats, Floats, Floats]:
    """How today's curves (4, links), trips (pairs,) and travellers depart from the nominal ones."""
    model = batch.model
    check_own_days(model, "hidden_state")
    note_read(model, [batch.keys[env]])
    true, nominal = batch.state(env).conditions, model.world.conditions()

    def log_ratio(value: Floats, usual: Floats) -> Floats:
        value, usual = np.array(value), np.array(usual)
        return np.log(np.divide(value, usual, np.ones(usual.shape), where=value * usual > 0))

    factors = ("beta", "speed", "toll_weights")
    travellers = [log_ratio(getattr(true, name), getattr(nominal, name)) for name in factors]
    travellers += [true.memory, true.class_shares - nominal.class_shares, true.harm_weight]
    curves, trips = log_ratio(true.curves, nominal.curves), log_ratio(true.trips, nominal.trips)  # type: ignore[arg-type]
    return curves, trips, np.concatenate(travellers)
