import os
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import tollgym
from helpers import (
    EVERY_FEATURE,
    EVERY_KEYWORD,
    EVERYTHING,
    TASK_IDS,
    make,
    play,
    run_python,
    series,
)

CASES = [
    *((task, {}) for task in TASK_IDS),
    ("tollgym/Network-v0", {"network": "nine-node", "action_mode": "residual", **EVERY_FEATURE}),
    ("tollgym/NineNode-v0", EVERY_KEYWORD),
    ("tollgym/NineNode-v0", EVERYTHING),
]


def assert_same(found, expected):
    """Equal to the bit, in type, and all the way down."""
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        found, expected = [found[key] for key in expected], list(expected.values())
    if isinstance(expected, tuple | list) or getattr(expected, "dtype", None) == np.dtype(object):
        for ours, theirs in zip(found, expected, strict=True):
            assert_same(ours, theirs)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize(("task", "keywords"), CASES)
@pytest.mark.parametrize(
    ("mode", "size", "threads"),
    [
        (AutoresetMode.NEXT_STEP, 19, 3),
        (AutoresetMode.SAME_STEP, 9, 1),
        (AutoresetMode.DISABLED, 2, 2),
    ],
)
def test_the_native_form_equals_gymnasiums_sync_one(task, keywords, mode, size, threads):
    keywords = keywords | {"max_episode_steps": 7}
    native = gym.make_vec(task, size, autoreset_mode=mode, num_threads=threads, **keywords)
    sync = gym.make_vec(task, size, "sync", vector_kwargs={"autoreset_mode": mode}, **keywords)
    assert isinstance(native, tollgym.TollVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )

    def both(method, **arguments):
        found = getattr(native, method)(**arguments)
        assert_same(found, getattr(sync, method)(**arguments))
        return found

    both("reset", seed=5)
    random = np.random.default_rng(0)
    for day in range(1, 45):
        truncated = both("step", actions=random.uniform(-1.2, 1.2, native.action_space.shape))[3]
        if day == 7:  # with an autoreset pending
            both("reset")
        elif day == 10:
            both("reset", options={"reset_mask": np.arange(size) % 2 == 0})
        elif day == 36:
            both("reset", seed=[None, *range(size - 1)])
        elif truncated.any() and mode is AutoresetMode.DISABLED:
            both("reset", options={"reset_mask": truncated})


@pytest.mark.parametrize(("task", "keywords"), CASES)
def test_the_sb3_form_equals_dummy_vec_env(task, keywords):
    keywords = keywords | {"max_episode_steps": 5}
    native = tollgym.SB3VecEnv(task, 10, seed=3, num_threads=2, **keywords)
    dummy = DummyVecEnv([lambda: gym.make(task, **keywords)] * 10)
    dummy.seed(3)
    random = np.random.default_rng(0)
    for day in range(20):
        if day in (0, 8):
            assert_same(native.reset(), dummy.reset())
        actions = random.uniform(-1, 1, (10, *native.action_space.shape))
        assert_same(native.step(actions), dummy.step(actions))
        assert_same(native.reset_infos, dummy.reset_infos)


def test_vector_wrappers_and_policies_work_on_the_native_form():
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec("tollgym/FiveNode-v0", 4))
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.ClipAction(envs)))
    policy, (observations, _) = tollgym.MarginalPricing(envs), envs.reset(seed=0)
    for _ in range(300):
        observations, *_, infos = envs.step(policy.predict(observations)[0])
    single = make()
    expected = series(play(single, tollgym.MarginalPricing(single), seed=2), "reward").sum()
    assert infos[2]["episode"]["r"] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["marginal", "adaptive"])
def test_policies_run_in_sb3s_evaluate_policy(name):
    envs = VecMonitor(tollgym.SB3VecEnv("FiveNode-v0", 3, seed=0))
    mean_return, _ = evaluate_policy(tollgym.make_policy(name, envs), envs, 6)
    assert 0.93 < mean_return / 300 < 1


def test_an_ended_environment_must_be_reset_when_autoreset_is_disabled():
    envs = gym.make_vec("tollgym/Braess-v0", 3, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset()
    envs.step(np.zeros((3, 5)))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((3, 5)))


def test_one_bad_action_moves_no_environment():
    envs, actions = gym.make_vec("tollgym/Braess-v0", 20, num_threads=2), np.zeros((20, 5))
    envs.reset(seed=0)
    actions[17, 2] = np.nan
    with pytest.raises(tollgym.InputError, match=r"action\[17, 2\]"):
        envs.step(actions)
    assert not envs._batch.days().any()


WORKERS = """
import sys
import gymnasium as gym
import numpy as np

TASK = "tollgym:tollgym/SiouxFalls-v0"

def reward_of_a_batch(*_):
    batch = gym.make_vec(TASK, 16, num_threads=2)
    batch.reset(seed=0)
    return [batch.step(np.full((16, 76), day / 3))[1][:2] for day in range(3)][-1]

def make():
    env = gym.make(TASK)
    env.unwrapped.reward_of_a_batch = reward_of_a_batch
    return env

if __name__ == "__main__":
    from stable_baselines3.common.vec_env import SubprocVecEnv
    expected = reward_of_a_batch()
    ours = gym.vector.AsyncVectorEnv([make] * 2, context=sys.argv[1])
    theirs = SubprocVecEnv([make] * 2, start_method=sys.argv[1])
    ours.reset(seed=0), theirs.seed(0), theirs.reset()
    for envs in (ours, theirs):
        rewards = [envs.step(np.full((2, 76), day / 3))[1] for day in range(3)][-1]
        print(np.allclose(rewards, expected))
    print(np.allclose(ours.call("reward_of_a_batch"), expected))
    ours.close(), theirs.close()
"""


@pytest.mark.parametrize("method", ["fork", "spawn"] if hasattr(os, "fork") else ["spawn"])
def test_subprocess_forms_work_after_the_parent_has_stepped_a_batch(method, tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    assert run_python(tmp_path / "workers.py", method).split() == ["True"] * 3


def test_the_package_works_where_no_cache_can_be_written(tmp_path):
    # Permissions do not stop root, so a file stands wherever a cache folder would go.
    package = tmp_path / "tollgym"
    shutil.copytree(
        Path(tollgym.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *filter(Path.is_dir, package.iterdir())]:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "cache")
    code = (
        "import gymnasium, tollgym; env = gymnasium.make('tollgym/Braess-v0');"
        "print(tollgym.__file__, round(env.reset()[1]['travel_time']))"
    )
    folders = {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    assert run_python("-c", code, cwd=tmp_path, env=folders).split() == [
        str(package / "__init__.py"),
        "552",
    ]
    assert not list(tmp_path.rglob("*.nbi"))


def test_sb3s_batch_renders_and_gives_attributes_as_single_environments_do():
    envs = tollgym.SB3VecEnv("Braess-v0", 2, seed=0, render_mode="ansi")
    single = gym.make("tollgym/Braess-v0", render_mode="ansi")
    envs.reset()
    single.reset(seed=1)
    assert envs.render() is None
    assert envs.env_method("render", indices=[1]) == [single.render()]
    assert envs.env_method("get_wrapper_attr", "max_toll") == [single.unwrapped.max_toll] * 2
    assert envs.env_method("has_wrapper_attr", "nothing") == [False, False]


def test_a_seed_before_the_first_reset_is_added_to_a_training_seed():
    envs = tollgym.SB3VecEnv("NineNodeBlind-v0", 2, seed=2**40)
    single = gym.make("tollgym/NineNodeBlind-v0")
    for expected in (2**40 + 5, 5):
        envs.seed(5)
        np.testing.assert_array_equal(envs.reset()[1], single.reset(seed=expected + 1)[0])
