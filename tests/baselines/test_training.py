import csv
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec

import tollgym
from helpers import TASK_IDS, cli, make, play, series
from rounding import ACTION_ERROR
from tollgym.tasks import seeds
from tollgym.tasks.keywords import make_model
from tollgym_baselines import learners
from tollgym_baselines.apg import APG
from tollgym_baselines.recipe import ALGORITHMS, recipe
from tollgym_baselines.sb3_learner import SB3Learner

STORED = Path(__file__).parents[1] / "data" / "version-1"
TINY = {
    "steps": 240,
    "num_envs": 4,
    "episode_steps": 20,
    "n_steps": 20,
    "batch_size": 16,
    "net_arch": [8],
}


def train(folder, *flags, algo="ppo"):
    tiny = {name: TINY[name] for name in TINY.keys() & recipe(algo, None, {}).keys()}
    settings = [part for name, value in tiny.items() for part in ("--set", f"{name}={value}")]
    return cli("train", "Braess-v0", "--algo", algo, "--out", folder, *settings, *flags)


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
@pytest.mark.parametrize("mode", ["level", "residual"])
def test_the_exported_agent_acts_as_sb3_does(algo, mode):
    settings = recipe(
        algo,
        None,
        TINY
        | {"action_mode": mode, "learning_rate": 0.003, "initial_action": 0.0, "scale_floor": 0.01},
    )
    model = make_model("five-node", action_mode=mode)
    learner = learners.make_learner(algo, model, settings, seed=0).learn(160)
    observations = series(play(make(action_mode=mode), days=50), "observation")
    theirs, _ = learner.predict(learner.env.normalize_obs(observations), deterministic=True)
    ours, _ = learners.export(learner, model, settings).predict(observations)
    assert np.ptp(theirs, axis=0).max() > 0.01
    np.testing.assert_allclose(ours, settings["action_scale"] * theirs, rtol=0, atol=ACTION_ERROR)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_an_agent_that_learned_offsets_posts_the_same_tolls_in_the_level_mode(algo):
    changes = {"action_mode": "level", "offsets": True, "group": 2, "initial_action": 0.0}
    settings = recipe(algo, None, TINY | changes | {"action_scale": 0.5, "learning_rate": 0.01})
    model = make_model("five-node")
    learner = learners.make_learner(algo, model, settings, seed=0).learn(160)
    agent, by_offset, by_level = (
        learners.export(learner, model, settings),
        make(action_mode="offset"),
        make(),
    )
    observation, _ = by_offset.reset(seed=0)
    by_level.reset(seed=0)
    for _ in range(5):
        offset, _ = learner.predict(learner.env.normalize_obs(observation), deterministic=True)
        tolls = by_level.step(agent.predict(observation)[0])[4]["tolls"]
        observation, *_, info = by_offset.step(0.5 * offset)
        assert abs(offset).max() > 0.01
        np.testing.assert_allclose(tolls, info["tolls"], atol=1e-4)
    assert agent.action_mode == "level"


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_an_untrained_agent_in_the_offset_mode_is_static(algo):
    assert (
        recipe(algo, "tollgym/SiouxFallsBlind-v0", {"action_mode": "offset"})["initial_action"] == 0
    )


def test_ppo_learns_from_scratch(tmp_path):
    assert cli("train", "FiveNode-v0", "--steps", 40_000, "--out", tmp_path).exit_code == 0
    with open(tmp_path / "curve.csv", newline="") as file:
        curve = [float(row["validation_score"]) for row in csv.DictReader(file)]
    assert tollgym.evaluate("FiveNode-v0", [tmp_path]).policies[0].score > max(0.8, curve[0])


@pytest.mark.parametrize(
    ("algo", "flags"),
    [*((algo, ()) for algo in ALGORITHMS), ("ppo-graph", ("--set=features=true", "--set=group=2"))],
)
def test_a_resumed_run_ends_exactly_as_an_unbroken_one(algo, flags, tmp_path, monkeypatch):
    kind = APG if algo == "apg" else SB3Learner
    real_leg, seeds_used = kind.run_leg, []

    def leg(learner, first_seed, *rest):
        seeds_used.append(first_seed)
        if len(seeds_used) == 2:
            raise KeyboardInterrupt
        real_leg(learner, first_seed, *rest)

    monkeypatch.setattr(kind, "run_leg", leg)
    assert train(tmp_path / "broken", *flags, algo=algo).exit_code == 130
    assert "--resume would finish" in train(tmp_path / "broken", *flags, algo=algo).stderr
    resumed = train(tmp_path / "broken", "--resume", algo=algo)
    assert resumed.exit_code == 0, resumed.stderr
    assert seeds_used[1] == seeds_used[2]  # the first leg was not run again
    assert min(seeds_used) > seeds.FIRST_TUNING_SEED > seeds.FIRST_VALIDATION_SEED
    train(tmp_path / "whole", *flags, algo=algo)
    broken, whole = (tollgym.load_agent(tmp_path / name) for name in ("broken", "whole"))
    np.testing.assert_equal(broken.arrays, whole.arrays)
    np.testing.assert_array_equal(
        *(np.array(a.description["training"]["curve"])[:, 2] for a in (broken, whole))
    )


def test_a_finished_run_is_replaced_only_when_asked(tmp_path):
    train(tmp_path)
    weights = (tmp_path / "weights.npz").read_bytes()
    assert "holds a finished run" in train(tmp_path).stderr
    assert "its seed is 0, not 1" in train(tmp_path, "--resume", "--seed", 1).stderr
    assert train(tmp_path, "--resume").exit_code == 0
    assert (tmp_path / "weights.npz").read_bytes() == weights
    assert train(tmp_path, "--overwrite", "--seed", 1).exit_code == 0
    assert (tmp_path / "weights.npz").read_bytes() != weights


def resume(folder):
    return cli("train", "Braess-v0", "--algo", "sac", "--out", folder, "--resume")


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    folder = shutil.copytree(STORED / "interrupted", tmp_path / "run")
    first_row = (folder / "curve.csv").read_text().splitlines()[1]
    assert resume(folder).exit_code == 0
    assert (folder / "curve.csv").read_text().splitlines()[1] == first_row
    assert tollgym.load_agent(folder).description["training"]["curve"][-1][0] == TINY["steps"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "is cut off"),
        (lambda path: torch.save({"weights": 1}, path), "not a tollgym checkpoint"),
        (lambda path: torch.save(torch.load(path) | {"version": 5}, path), "Upgrade"),
    ],
)
def test_a_bad_checkpoint_gets_a_clear_error(damage, message, tmp_path):
    folder = shutil.copytree(STORED / "interrupted", tmp_path / "run")
    damage(folder / "checkpoint.pt")
    assert message in resume(folder).stderr


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_the_settings_files_hold_only_valid_settings(algo):
    for task in TASK_IDS:
        settings = recipe(algo, task, {})
        assert recipe(algo, None, settings) == settings


def test_a_run_is_not_resumed_without_a_keyword_that_it_began_with(tmp_path):
    train(tmp_path, "--max-change", 0.1)
    assert "its max_change is 0.1, not None" in train(tmp_path, "--resume").stderr


def test_a_users_id_trains_and_is_validated_on_its_own_episode_length(tmp_path, monkeypatch):
    spec = EnvSpec("mine/Short-v0", "tollgym:TollEnv", max_episode_steps=12)
    spec.kwargs = {"network": "braess", "eta": [0.05, 0.05]}
    monkeypatch.setitem(gym.registry, spec.id, spec)
    small = "--set", "num_envs=2", "--set", "n_steps=4", "--set", "batch_size=8"
    assert cli("train", spec.id, "--steps", 8, *small, "--out", tmp_path).exit_code == 0
    run = tollgym.load_agent(tmp_path).description["training"]
    assert (run["settings"]["episode_steps"], run["settings"]["action_days"]) == (3, 5)
    (result,) = tollgym.evaluate(spec.id, tmp_path, episodes=1).policies
    assert run["validation_score"] == pytest.approx(result.score)
