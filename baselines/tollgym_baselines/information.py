"""A reward for what tolls teach the estimator.

Recorded estimates do not answer to the tolls that the network posts. So the gradient alone would
teach it to hedge and never to probe, and it would then starve the real estimator. A link's slope
shows in how far its flow has varied, and this reward stands in for that.
"""

from collections.abc import Sequence

import numpy as np
import torch

from tollgym_baselines.episodes import TrainingEpisode

_HORIZON = 300  # days for which what is learned pays
_OTHER_VARIATION = 0.1  # for the prior, and for later days, in the units of the sums of squares
_MOST_LOSS = 0.4  # of a day's saving
_SMOOTHING = 0.35  # the share of today's reading in a flow


class Information:
    """Follows the flows of episodes side by side, none of which is simulated."""

    def __init__(self, episodes: Sequence[TrainingEpisode], flows: torch.Tensor) -> None:
        losses, per_flow, days = [], [], []
        for model, _, facts, _ in episodes:
            links, doubts = facts[max(facts)].links, facts[max(facts)].doubts
            unit = (
                model.interface.flow_scale * model.interface.toll_scale / model.world.saving_scale
            )
            # A day's loss from a toll that is off by its last doubt, as a share of the saving.
            losses.append(unit * doubts.terms[:, 1] ** 2 / (2 * links.per_flow * links.per_toll))
            losses[-1] /= max(losses[-1].sum() / _MOST_LOSS, 1.0)
            per_flow.append(links.per_flow)
            days.append(np.full(len(links.flow), model.interface.review_days))
        self._loss, self._per_flow, self._days = (
            torch.tensor(np.concatenate(part), dtype=torch.float32)
            for part in (losses, per_flow, days)
        )
        self._steps = 1
        self._usual = self._mean = self._logs(flows)
        self._squares = 0 * self._mean

    def add(self, flows: torch.Tensor) -> None:
        """Take in a step's flows, (envs, links), as observed."""
        self._usual = self._usual.lerp(self._logs(flows), _SMOOTHING)
        self._steps, miss = self._steps + 1, self._usual - self._mean
        self._mean = self._mean + miss / self._steps
        self._squares = self._squares + self._days * miss * (self._usual - self._mean)

    def worth(self) -> torch.Tensor:
        """What the variation so far saves on the days to come, up to a constant. Cuts history."""
        left = (_HORIZON / self._days - self._steps).clip(min=0)
        worth = (left * self._loss * (self._squares + _OTHER_VARIATION).log()).sum()
        self._usual, self._mean = self._usual.detach(), self._mean.detach()
        self._squares = self._squares.detach()
        return worth

    def _logs(self, flows: torch.Tensor) -> torch.Tensor:
        """Like the logarithm near the usual flow, but bounded for a link that is emptied."""
        return 2 * (flows * self._per_flow + 1).log()
