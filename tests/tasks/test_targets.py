"""Users' own ids, and keywords that replace a task's."""

import json

import gymnasium as gym
import pytest

import tollgym
from helpers import cli

OWN, ROADWORKS = "lab/Storm-v0", "tollgym/NineNodeRoadworks-v0"


@pytest.fixture
def register():
    def register(entry_point="tollgym:TollEnv"):
        gym.register(
            OWN, entry_point, max_episode_steps=7, kwargs={"network": "braess", "beta": 0.2}
        )

    yield register
    gym.registry.pop(OWN)


@pytest.mark.parametrize("entry_point", ["tollgym:TollEnv", tollgym.TollEnv])
def test_a_users_id_brings_its_keywords_and_its_length(register, entry_point):
    register(entry_point)
    result = tollgym.evaluate(OWN, "none", episodes=1)
    assert (result.days, result.keywords["beta"]) == (7, 0.2)
    assert (
        json.loads(cli("compare", f"json:{OWN}", "--policies=none", "--json").stdout)["days"] == 7
    )
    assert tollgym.ParallelTollEnv(OWN).max_cycles == 7
    assert tollgym.DifferentiableEnv(OWN).parts[0].limit == 7
    for given, days in (({}, 7), ({"max_episode_steps": 300}, 300)):
        assert tollgym.evaluate(tollgym.SB3VecEnv(OWN, **given), "none", episodes=1).days == days


def test_an_id_that_is_more_than_its_keywords_is_refused(register):
    register(lambda **keywords: gym.wrappers.ClipAction(tollgym.TollEnv(**keywords)))
    with pytest.raises(tollgym.InputError, match=r"Use gym\.make"):
        tollgym.SB3VecEnv(OWN)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, tollgym.SB3VecEnv])
def test_a_dictionary_that_drops_a_tasks_settings_says_how_to_keep_them(make):
    with pytest.warns(tollgym.InputWarning, match="shocks={'notice_days': 14, 'drift': 0.1}"):
        assert make(ROADWORKS, shocks={"drift": 0.1}).observation_space.shape[-1] == 3 * 18
    kept = make(ROADWORKS, shocks={"notice_days": 14, "drift": 0.1})
    assert kept.observation_space.shape[-1] == 8 * 18


def test_so_does_one_that_drops_an_environments():
    env = tollgym.TollEnv("braess", blind={"noise": 0.2})
    with pytest.warns(tollgym.InputWarning, match="blind={'noise': 0.2, 'time': 0.1}"):
        env.configure(blind={"time": 0.1})
