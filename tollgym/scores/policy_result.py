"""The score, its interval, and the other figures of one policy."""

from dataclasses import dataclass, field

import numpy as np

from tollgym.design.who_pays import WhoPays
from tollgym.dynamics.world import has_saving, saving_scale
from tollgym.envs.play import Record
from tollgym.scores.statistics import ratio_interval, worst_tenth
from tollgym.support.arrays import Floats

_SETTLED = 0.05  # of the possible saving


@dataclass(frozen=True, eq=False)
class PolicyResult:
    """How one policy did. Costs and tolls are in the network's units.

    For a method with several training runs, figures are means over the runs, and intervals count
    both runs and episodes. `flows`, `tolls` and `period_trips` are the first run's.

    A published row has its scores, its difference and its `episode_costs`. The study keeps nothing
    else by episode, so the other figures are NaN or None, and the other arrays are empty.

    Attributes:
        name: the policy's name in its `Comparison`.
        label: "clairvoyant", "residual" (it starts from marginal pricing), both, or "".
        score, score_low, score_high: the share of the possible saving that is won, and its 95%
            interval, which is NaN after one episode. No tolls score 0, and each day's optimum 1.
        worst: the mean score of the worst tenth of the episodes.
        difference, difference_low, difference_high: its score minus that of marginal pricing,
            paired by episode, and the 95% interval.
        travel_time, social_cost, revenue: those of a mean day. A simulator has no social cost,
            and gives NaN.
        settling_days: the days after which its mean daily score stays within 0.05 of its last.
        toll_change: the mean move of a tollable link's toll from one day to the next.
        episode_costs: (episodes,) the objective, summed over the days.
        daily_costs: (days,) the objective on days 1 to N, as a mean over episodes.
        flows, tolls: (days + 1, links) in the first episode, from day 0.
        decision_seconds: the processor time for one action.
        hand_made: whether it is one of tollgym's own controllers.
        who_pays: who gains and who pays on a mean day, if `evaluate` was asked for that.
        time_saved: the share of the untolled travel time that is saved.
        period_trips: (days + 1, periods) the trips in the first episode, if there are periods.
        episodes: how many it is scored on. A published row may have fewer than the others.
        published: whether it comes from the study, and was not played here.
        runs: each training run's own result, if it was given as a list or trained for the study.

    Example:
        >>> result = tollgym.evaluate("braess", "marginal", episodes=2)["marginal"]
        >>> result.difference, result.tolls.shape
        (0.0, (301, 5))
    """

    name: str
    label: str
    score: float
    score_low: float
    score_high: float
    difference: float
    difference_low: float
    difference_high: float
    travel_time: float
    social_cost: float
    revenue: float
    settling_days: int | None
    toll_change: float
    episode_costs: Floats = field(repr=False)
    daily_costs: Floats = field(repr=False)
    flows: Floats = field(repr=False)
    tolls: Floats = field(repr=False)
    decision_seconds: float = field(default=np.nan, repr=False)
    hand_made: bool = field(default=False, repr=False)
    who_pays: WhoPays | None = field(default=None, repr=False)
    time_saved: float = np.nan
    period_trips: Floats | None = field(default=None, repr=False)
    episodes: int = 0
    published: bool = False
    runs: tuple["PolicyResult", ...] = field(default=(), repr=False)
    worst: float = np.nan


def possible_savings(untolled: Record, objective: str) -> tuple[Floats, bool]:
    """What each episode's score divides by, and whether that is a real saving."""
    savings = (getattr(untolled, objective) - untolled.least_cost).sum(axis=1)
    travel_times = untolled.travel_time.sum(axis=1)
    if has_saving(savings.sum(), travel_times.sum()):
        return savings, True
    return np.array([saving_scale(0.0, time) for time in travel_times]), False


def summarise(
    name: str, label: str, record: Record, untolled: Record, marginal: Record, objective: str
) -> PolicyResult:
    """Score a record against those of no tolls and of marginal pricing, on the same seeds."""
    costs, none, reference = (getattr(each, objective) for each in (record, untolled, marginal))
    possible, _ = possible_savings(untolled, objective)
    daily_scores = (none - costs).mean(axis=0) / (possible.mean() / costs.shape[1])
    ending = daily_scores[-max(len(daily_scores) // 10, 1) :].mean()
    unsettled = np.flatnonzero(abs(daily_scores - ending) > _SETTLED)
    untolled_time = untolled.travel_time.mean()
    return PolicyResult(
        name,
        label,
        *ratio_interval((none - costs).sum(axis=1), possible),
        *ratio_interval((reference - costs).sum(axis=1), possible),
        worst=worst_tenth((none - costs).sum(axis=1), possible),
        travel_time=float(record.travel_time.mean()),
        social_cost=float(record.social_cost.mean()),
        revenue=float(record.revenue.mean()),
        settling_days=int(unsettled[-1]) + 1 if len(unsettled) else 0,
        toll_change=float(record.toll_change.mean()),
        episode_costs=costs.sum(axis=1),
        daily_costs=costs.mean(axis=0),
        flows=record.flows,
        tolls=record.tolls,
        episodes=len(costs),
        period_trips=record.period_trips,
        decision_seconds=record.seconds / costs.size,
        time_saved=float((untolled_time - record.travel_time.mean()) / (untolled_time or 1.0)),
    )
