"""The episodes and the worlds in which `apg` trains on the estimate."""

from functools import partial

import numpy as np
import pytest
import torch

import tollgym
from helpers import make, play, series
from tollgym.envs.base import model_of
from tollgym.policies.graph.policy import facts_of
from tollgym_baselines import curriculum
from tollgym_baselines.episodes import EpisodeBatch, recorded
from tollgym_baselines.information import Information
from tollgym_baselines.recipe import recipe
from tollgym_baselines.route_worlds import Form, RouteWorld


def episode_in(env, steps):
    model = model_of(env)
    return recorded(curriculum.TrainingProblem(model, model, facts_of(model)), 0, steps)


@pytest.mark.parametrize(
    "form",
    [Form(steepness=0.6, memory=0.5), Form("queue", swaps=True, crossing=0.1, spillback=0.3)],
)
def test_a_worlds_gradient_is_that_of_its_days(form):
    world, random = (
        RouteWorld(form, 1.0, tollgym.load_network("nine-node")),
        np.random.default_rng(0),
    )

    def cost(tolls):
        world.reset(0)
        return sum(world.day(tolls)[1] for _ in range(6))

    tolls, nudge = torch.tensor(random.uniform(0, 2, (2, 18)))
    cost(tolls.requires_grad_()).backward()
    with torch.no_grad():
        slope = (cost(tolls + 1e-6 * nudge) - cost(tolls - 1e-6 * nudge)) / 2e-6
    assert float(tolls.grad @ nudge) == pytest.approx(float(slope), rel=1e-4)
    assert abs(slope) > 1


def test_episodes_side_by_side_show_what_their_environments_do():
    simulator = partial(RouteWorld, Form(growth=0.01), 1.0)
    envs = make("NineNodeBlind", sensors=0.5), make("NineNode", simulator=simulator, sensors=0.5)
    batch = EpisodeBatch([episode_in(env, 3) for env in envs], 1)
    actions = np.random.default_rng(0).uniform(-1, -0.5, (2, 18))
    for env in envs:
        env.reset(seed=0)
    for _ in range(3):
        rewards = batch.step(torch.tensor(actions.reshape(1, -1)))
        seen, expected, *_ = zip(*map(lambda env, a: env.step(a), envs, actions), strict=True)
    blocks = np.concatenate([each.reshape(3, -1) for each in seen], axis=1)
    np.testing.assert_allclose(batch.observations.reshape(3, -1), blocks, rtol=1e-4)
    np.testing.assert_allclose(rewards[0], expected, rtol=1e-4)
    assert (batch.flows > 0).all()


def test_the_recorded_estimates_are_those_of_adaptive():
    env = make("NineNodeBlind")
    facts, model = episode_in(env, 12).facts, model_of(env)
    tolls = series(play(env, tollgym.make_policy("adaptive", env), days=12), "tolls")
    assert len(facts) > 4
    for step, (links, *_) in facts.items():
        ours = links.toll / links.per_toll * model.interface.toll_scale
        np.testing.assert_allclose(ours, tolls[step + 1], atol=2e-3 * tolls.max())


def test_information_is_worth_more_where_flows_vary_and_nothing_without_doubt():
    def worth(env, swing):
        episodes = [episode_in(env, 2)]
        flows = EpisodeBatch(episodes, 1).flows
        information = Information(episodes, flows)
        for day in range(20):
            information.add(flows * (1 + swing * np.sin(day / 4)))
        return information.worth()

    env = make("NineNode", blind={"slope": 1.0})
    assert worth(env, 0.0) < worth(env, 0.1) < worth(env, 0.3)
    assert worth(make("NineNode"), 0.3) == 0


def test_some_towns_are_told_other_spreads_than_their_own():
    problems = [curriculum.training_problem(number, "wrong") for number in range(5)]
    told_right = [each.told.world.blind == each.model.world.blind for each in problems]
    assert 0 < sum(told_right) < len(problems)


def test_settings_that_are_off_are_not_listed_so_that_stored_runs_match():
    assert "estimator" not in recipe("apg", "tollgym/Braess-v0", {})
    assert recipe("apg", "tollgym/Braess-v0", {"estimator": True})["estimator"]
