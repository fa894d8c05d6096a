"""Intervals over training runs and episodes, in simulations whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from tollgym.scores.statistics import lead_over, over_episodes, over_runs, over_tasks

TRIALS, EPISODES = 1500, 16
# Each has mean 0 and variance 1. The last two have a long tail of bad episodes.
NOISES = {
    "normal": lambda random, shape: random.normal(size=shape),
    "gumbel": lambda random, shape: (np.euler_gamma - random.gumbel(size=shape)) * 6**0.5 / np.pi,
    "exponential": lambda random, shape: 1 - random.exponential(size=shape),
}


def simulate(random, truth, runs, by_run, by_episode, noise, possible):
    """Savings, (trials, runs, episodes). An episode has luck for all runs, and some for each."""
    luck = noise(random, (TRIALS, 1, EPISODES)) + 0.5 * noise(random, (TRIALS, runs, EPISODES))
    skill = random.normal(truth, by_run, (TRIALS, runs, 1))
    return (skill + by_episode * luck) * possible[:, None]


def coverage(estimates, truth):
    return np.mean([abs(estimate.value - truth) < estimate.margin for estimate in estimates])


@pytest.mark.parametrize("runs", [3, 5])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("by_run", "by_episode"), [(0.1, 0.01), (0.05, 0.2), (0.0, 0.2)])
def test_the_interval_of_a_score_covers_the_truth(runs, noise, by_run, by_episode):
    random = np.random.default_rng(0)
    possible = random.uniform(1, 3, (TRIALS, EPISODES))
    savings = simulate(random, 0.6, runs, by_run, by_episode, NOISES[noise], possible)
    assert 0.93 <= coverage(map(over_runs, savings, possible), 0.6) < 0.995


@pytest.mark.parametrize(("runs", "their_runs"), [(3, 3), (5, 3), (3, 5)])
def test_the_interval_of_a_lead_counts_the_runs_of_both_methods(runs, their_runs):
    random, noise = np.random.default_rng(0), NOISES["exponential"]
    possible = random.uniform(1, 3, (TRIALS, EPISODES))
    ours = simulate(random, 0.7, runs, 0.005, 0.02, noise, possible)
    theirs = simulate(random, 0.6, their_runs, 0.1, 0.02, noise, possible)
    assert 0.93 <= coverage(map(lead_over, ours, theirs, possible), 0.1) < 0.995


def test_where_episodes_are_alike_the_interval_is_students_over_runs():
    scores = np.array([0.5, 0.6, 0.8])
    estimate = over_runs(np.outer(scores, np.ones(4)), np.ones(4))
    assert estimate.interval[1:] == pytest.approx(
        stats.t.interval(0.95, 2, scores.mean(), stats.sem(scores))
    )


def test_a_lead_is_the_difference_of_the_scores_on_the_episodes_of_both():
    ours = [np.array([0.5, 0.7, 0.1, 0.1, 0.9])]
    theirs = [np.array([0.2, 0.4, 0.0, 0.2]), np.array([0.4, 0.6])]  # 0.2, and 0.2 above that
    lead = lead_over(ours, theirs, np.ones(5))
    assert lead.value == pytest.approx(0.35 - 0.3)
    assert lead_over(theirs, ours, np.ones(5)).interval[0] == pytest.approx(-lead.value)


def test_a_single_run_has_the_margin_of_its_episodes_alone():
    savings, possible = np.array([0.1, 0.5, 0.3, 0.9]), np.array([1.0, 2.0, 1.0, 2.0])
    assert over_runs([savings], possible) == over_episodes(savings, possible)


def test_runs_with_fewer_episodes_count_by_their_distance_from_the_longest():
    longest = np.array([0.2, 0.4, 0.8, 1.0])
    estimate = over_runs([longest, longest[:2] - 0.1, longest[:2] - 0.2], np.ones(4))
    assert estimate.value == pytest.approx(0.6 - 0.1)


def test_towns_count_alike_whatever_their_size():
    possible = np.array([[1.0, 100.0], [1.0, 100.0]])
    assert over_episodes(possible * [0.2, 0.8], possible).value == pytest.approx(0.5)


def test_a_mean_of_tasks_has_a_narrower_margin():
    one = over_episodes(np.array([0.1, 0.5, 0.3]), np.ones(3))
    four = over_tasks([one] * 4)
    assert (four.value, four.margin) == pytest.approx((one.value, one.margin / 2))
