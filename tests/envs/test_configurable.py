"""Nothing is accepted and then ignored."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

import tollgym
from helpers import make, play, series

SETTINGS = {"initial": "uniform", "beta": 4.0, "shocks": True, "elasticity": 0.2}
ID = "tollgym/FiveNode-v0"


def test_a_resets_options_give_the_days_of_an_environment_made_with_them_on_the_old_scales():
    env, expected = make(), play(make(max_toll=2, **SETTINGS), days=20)
    space, scale = env.observation_space, env.unwrapped._model.interface.flow_scale
    env.reset(options=SETTINGS)
    found = play(env, days=20)  # the settings stay
    for key in ("flows", "reward", "trips"):
        np.testing.assert_array_equal(series(found, key), series(expected, key))
    assert env.observation_space == space
    assert found[-1]["observation"][:9] == pytest.approx(found[-1]["flows"] / scale)


def test_configure_waits_for_the_next_reset_in_every_vector_form():
    uniform = make(initial="uniform").reset(seed=0)[1]["flows"]
    native = gym.make_vec(ID, 2, max_episode_steps=2)
    native.reset(seed=0)
    native.configure(initial="uniform")
    flows = [native.step(np.zeros((2, 9)))[-1]["flows"][1] for _ in range(3)]
    assert [np.allclose(own, uniform) for own in flows] == [False, False, True]

    for envs in (
        tollgym.SB3VecEnv(ID, 2, max_episode_steps=2),
        DummyVecEnv([lambda: make(max_episode_steps=2)] * 2),
    ):
        envs.reset()
        envs.env_method("configure", initial="uniform")
        for is_reset in (False, True):
            envs.step(np.zeros((2, 9)))
            assert np.allclose(envs.reset_infos[1]["flows"], uniform) == is_reset
        envs.set_options({"initial": "equilibrium"})
        envs.reset()
        assert not np.allclose(envs.reset_infos[1]["flows"], uniform)

    agents = tollgym.ParallelTollEnv(ID)
    assert agents.reset(options={"initial": "uniform"})[1]["link_0"]["flow"] == uniform[0]


def test_settings_that_cannot_reach_a_whole_batch_say_so():
    envs = gym.make_vec(ID, 2)
    envs.reset(seed=0)
    with pytest.raises(tollgym.InputError, match="take new ones together"):
        envs.reset(options={"reset_mask": np.array([True, False]), "beta": 3})
    envs.reset()
    assert envs.beta != 3
    envs = tollgym.SB3VecEnv(ID, 2)
    envs.set_options([{"beta": 3}, {}])
    with pytest.raises(tollgym.InputError, match="share their settings"):
        envs.reset()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_toll": 3}, "max_toll cannot change"),
        ({"shocks": {"notice_days": 3}}, "shape the observation"),
        ({"beta": -1}, "beta"),
    ],
)
def test_a_setting_that_cannot_change_is_refused(options, message):
    with pytest.raises(tollgym.InputError, match=message):
        make().reset(options=options)


def test_an_unknown_option_is_refused():
    for env in (make(), gym.make_vec(ID, 2), tollgym.ParallelTollEnv(ID)):
        with pytest.raises(tollgym.InputError, match="has no option 'intial'"):
            env.reset(options={"intial": "uniform"})


@pytest.mark.parametrize("name", ["eta", "beta", "max_episode_steps", "action_mode", "render_mode"])
def test_setting_a_keyword_as_an_attribute_is_refused(name):
    for set_it in (
        tollgym.SB3VecEnv(ID, 2).set_attr,
        gym.make_vec(ID, 2).__setattr__,
        make().unwrapped.__setattr__,
    ):
        with pytest.raises(tollgym.InputError, match="would change nothing"):
            set_it(name, 5)
    with pytest.raises(AttributeError, match=name):
        gym.make_vec(ID, 2, "sync").set_attr(name, 5)


def test_a_subclass_may_use_a_keywords_name():
    env = type("Mine", (tollgym.TollEnv,), {"__module__": "mine"})("braess")
    env.reward = 1.5
    assert env.reward == 1.5


def test_an_unknown_keyword_is_also_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(frameskip=1)
    assert isinstance(caught.value, tollgym.InputError)


def test_a_spec_with_a_network_says_why_it_has_no_json():
    env = make("Network", network=tollgym.grid_network(2, 3))
    with pytest.raises(tollgym.InputError, match=r"network is a Network.*its path"):
        env.spec.to_json()
    assert gym.make(pickle.loads(pickle.dumps(env.spec))).action_space == env.action_space


def test_gradients_and_controllers_are_for_the_settings_of_the_next_episode():
    env, expected = make(), make(beta=4.0, max_toll=2)
    env.unwrapped.configure(beta=4.0)
    cost = series(play(expected, tollgym.make_policy("none", expected), 0, 5)[1:], "social_cost")
    assert tollgym.cost_gradient(env, np.zeros((5, 9))).cost == pytest.approx(cost.sum())
    assert tollgym.DifferentiableEnv(env).parts[0].beta == tollgym.Controller(env).beta == 4.0
