"""Policies that were stored or shipped with a release score as they did then."""

import shutil
from pathlib import Path

import pytest

import tollgym
from helpers import cli
from rounding import same_score
from tollgym_baselines.apg import APG

STORED = Path(__file__).parent / "data" / "version-2"


@pytest.mark.parametrize(
    ("task", "policy", "score"),
    [
        ("NineNodeBlind-v0", STORED / "graph-policy.zip", 0.8389223789679694),
        ("NineNodeBlind-v0", STORED / "interrupted", 0.876111747908477),
        ("NineNodeBlind-v0", "ppo", 0.7724396080087195),
        ("NineNodeBlind-v0", "sac", 0.699654285647472),
        ("NineNodeRoadworks-v0", STORED / "graph", 0.8536161912269181),
        ("SiouxFallsCommute-v0", STORED / "graph", 0.3606326143434467),
        ("SiouxFallsUncertain-v0", STORED.with_name("version-3") / "graph", -0.22546154529709367),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_stored_policy_keeps_its_score(task, policy, score):
    how = {"episodes": 2, "max_episode_steps": 40, "allow_pickle": True}
    (result,) = tollgym.evaluate(task, policy, **how).policies
    assert result.score == same_score(score)


def test_stable_baselines3_loads_a_saved_graph_policy_and_learns_on():
    from stable_baselines3 import PPO

    model = PPO.load(STORED / "graph-policy.zip", tollgym.SB3VecEnv("NineNodeBlind-v0", 4))
    assert model.learn(256, reset_num_timesteps=False).num_timesteps == 1024 + 256


@pytest.mark.parametrize("name", ["graph", "graph-v1"])
def test_a_run_resumes_although_its_starting_weights_no_longer_ship(name, tmp_path, monkeypatch):
    command = "train", "Braess-v0", "--algo", "apg", "--steps", 48, "--set", "episode_steps=2"
    start = "--from", STORED / "graph"
    assert cli(*command, *start, "--out", tmp_path / "whole").exit_code == 0
    run_leg = APG.run_leg

    def interrupted(learner, *arguments):
        if learner.steps:
            raise KeyboardInterrupt
        run_leg(learner, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(APG, "run_leg", interrupted)
        assert cli(*command, *start, "--out", tmp_path / "cut").exit_code
    assert cli(*command, "--from", name, "--resume", "--out", tmp_path / "cut").exit_code == 0
    whole, cut = (tollgym.load_agent(tmp_path / run).description for run in ("whole", "cut"))
    assert (cut["version"], cut["weights_sha256"]) == (2, whole["weights_sha256"])
    assert cut["training"]["validation_score"] == whole["training"]["validation_score"]


def test_ppo_graph_starts_only_from_weights_that_need_no_memory(tmp_path):
    command = "train", "Braess-v0", "--algo", "ppo-graph", "--steps", 8, "--set", "num_envs=2"
    command += "--set", "n_steps=4", "--set", "batch_size=8", "--out", tmp_path
    advised = cli(*command, "--from", "graph").stderr.rpartition("--from ")[2].strip()
    assert cli(*command, "--from", advised).exit_code == 0
    assert tollgym.load_agent(tmp_path).description["version"] == 2
    wide = STORED.with_name("version-3") / "interrupted"
    assert "has no memory" in cli(*command, "--from", wide, "--overwrite").stderr


@pytest.mark.parametrize(
    ("version", "task", "keywords", "score", "flags"),
    [
        (3, "NineNodeBlind-v0", {"sensors": 0.5, "memory": 0.5}, 0.4042778436084832, []),
        (4, "NineNodeRoadworks-v0", {}, 0.637074674045359, ["--blind"]),
    ],
)
def test_an_agent_and_a_checkpoint_open_and_resume(version, task, keywords, score, flags, tmp_path):
    stored = STORED.with_name(f"version-{version}") / "interrupted"
    folder = shutil.copytree(stored, tmp_path / "run")
    how = {"episodes": 2, "max_episode_steps": 40} | keywords
    (result,) = tollgym.evaluate(task, folder, **how).policies
    assert result.score == same_score(score)
    command = "train", "Braess-v0", "--algo", "apg", *flags, "--out", folder, "--resume"
    assert cli(*command).exit_code == 0
    assert len(tollgym.load_agent(folder).description["training"]["curve"]) == 3
