import numpy as np
import pytest

import tollgym
from helpers import EVERY_FEATURE, EVERY_KEYWORD, EVERYTHING, MODEL_ERROR, PERIODS, make
from tollgym.dynamics import adjoint

DAYS = 25
SETTINGS = [
    {},
    {name: EVERY_FEATURE[name] for name in ("classes", "shocks")},
    EVERY_FEATURE | {"rogue": {"share": [0.1, 0.2], "behaviour": "harm"}},
    {"objective": "travel_time", "rogue": {"behaviour": "ignore"}},
    {"elasticity": 8.0, "initial": "uniform"},  # some pairs want no trips at all
    EVERY_KEYWORD | {"rogue": {"share": [0.1, 0.2], "behaviour": "harm"}},
    EVERYTHING | {"rogue": {"share": [0.1, 0.2], "behaviour": "harm"}},
    MODEL_ERROR | PERIODS | {"shocks": {"drift_days": 2}, "tollable": [1, 10, 12, 20]},
    PERIODS | {"period_beta": 0, "elasticity": 0.5, "tollable": [1, 10, 12, 20]},
]


def schedule(env):
    return np.random.default_rng(0).uniform(0, 0.2 * env.max_toll, (DAYS, *env.action_space.shape))


def cost_by_stepping(env, tolls, objective):
    env.reset(seed=3)
    means = [env.step(2 * row / env.max_toll - 1)[-1][objective] for row in tolls]
    return sum(means) * env._model.interface.review_days


@pytest.mark.parametrize("task", ["FiveNode", "NineNode"])
@pytest.mark.parametrize("keywords", SETTINGS)
def test_the_gradient_matches_finite_differences_of_the_environment(task, keywords):
    env, objective = make(task, **keywords).unwrapped, keywords.get("objective", "social_cost")
    step = 1e-5 * env.max_toll
    tolls = schedule(env) + 10 * step
    result = tollgym.cost_gradient(env, tolls, seed=3)
    assert result.cost == pytest.approx(cost_by_stepping(env, tolls, objective), rel=1e-12)

    expected = np.zeros_like(tolls)
    days = [0, 1, 11, DAYS - 2, DAYS - 1]
    for day in days:
        for link in range(tolls.shape[1]):
            move = np.zeros_like(tolls)
            move[day, link] = step
            up, down = (cost_by_stepping(env, tolls + m, objective) for m in (move, -move))
            expected[day, link] = (up - down) / (2 * step)
    error = np.linalg.norm(result.gradient[days] - expected[days])
    assert error < 1e-6 * np.linalg.norm(expected)


def test_a_record_kept_in_pieces_gives_the_same_gradient(monkeypatch):
    env = make("NineNode", **EVERY_FEATURE).unwrapped
    whole = tollgym.cost_gradient(env, schedule(env)[:23])
    monkeypatch.setattr(adjoint, "_TAPE_BYTES", 1)
    np.testing.assert_array_equal(
        tollgym.cost_gradient(env, schedule(env)[:23]).gradient, whole.gradient
    )


def test_a_schedule_of_the_wrong_shape_is_refused():
    with pytest.raises(tollgym.InputError, match=r"\(days, 9\)"):
        tollgym.cost_gradient(make(), np.zeros(9))
