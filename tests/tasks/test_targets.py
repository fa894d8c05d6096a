"""Users' own ids, and keywords that replace a task's."""

import json
from dataclasses import replace

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import tollgym
from helpers import cli
from tollgym.envs.base import model_of

OWN, ROADWORKS = "lab/Storm-v0", "tollgym/NineNodeRoadworks-v0"


@pytest.fixture
def register():
    def register(entry_point="tollgym:TollEnv", **more):
        keywords = {"network": "braess", "beta": 0.2} | more
        gym.register(OWN, entry_point, max_episode_steps=7, kwargs=keywords)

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
def test_a_dictionary_changes_only_the_settings_that_it_names(make):
    assert make(ROADWORKS, shocks={"drift": 0.1}).observation_space.shape[-1] == 8 * 18
    assert make(ROADWORKS, shocks={"notice_days": 0}).observation_space.shape[-1] == 3 * 18
    assert gym.spec(ROADWORKS).kwargs["shocks"]["drift"] == 0.2


def test_so_it_does_in_evaluate_and_on_the_command_line():
    flags = "--policies=none", "--episodes=1", "--json", '--shocks={"drift": 0.1}'
    printed = json.loads(cli("compare", ROADWORKS, *flags).stdout)["environment"]
    played = tollgym.evaluate(ROADWORKS, "none", episodes=1, shocks={"drift": 0.1}).keywords
    for keywords in (printed, played):
        assert (keywords["shocks"]["drift"], keywords["shocks"]["notice_days"]) == (0.1, 14)


def test_so_it_does_between_episodes():
    shocks = {"incident_rate": 0.1, "per_links": 10}
    env = tollgym.TollEnv("braess", blind={"noise": 0.2}, shocks=shocks)
    env.reset(options={"blind": {"time": 0.1}, "shocks": {"incident_rate": 0.4}})
    world = model_of(env).world
    assert (world.blind.noise, world.blind.time) == (0.2, 0.1)
    assert world.shocks.incident_rate == pytest.approx(0.4 * 5 / 10)


def test_a_stored_spec_means_the_settings_that_it_holds():
    spec = gym.make(ROADWORKS, shocks={"drift": 0.1}).spec
    assert gym.make(EnvSpec.from_json(spec.to_json())).observation_space.shape == (8 * 18,)
    earlier = replace(spec, kwargs=spec.kwargs | {"shocks": {"drift": 0.1}})
    assert gym.make(EnvSpec.from_json(earlier.to_json())).observation_space.shape == (3 * 18,)


def test_gym_make_refuses_to_drop_the_settings_of_a_users_id(register):
    register(blind={"noise": 0.2})
    with pytest.raises(tollgym.InputError, match=r"blind={'noise': 0\.2, 'time': 0\.1}"):
        gym.make(OWN, blind={"time": 0.1})
    assert model_of(tollgym.SB3VecEnv(OWN, blind={"time": 0.1})).world.blind.noise == 0.2


def test_a_run_whose_dictionary_replaced_its_tasks_resumes_as_it_was(tmp_path):
    pytest.importorskip("stable_baselines3")
    small = "--set", "num_envs=2", "--set", "n_steps=4", "--set", "batch_size=8"
    flags = "--out", tmp_path, "--steps", 8, *small
    first = cli("train", ROADWORKS, *flags, '--shocks={"drift": 0.1, "notice_days": 0}')
    again = cli("train", ROADWORKS, *flags, '--shocks={"drift": 0.1}', "--resume")
    assert (first.exit_code, again.exit_code, again.stdout) == (0, 0, first.stdout)
    other = cli("train", ROADWORKS, *flags, '--shocks={"drift": 0.3}', "--resume")
    assert "holds another run: its drift" in other.output
