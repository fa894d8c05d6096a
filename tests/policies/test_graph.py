import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import tollgym
from helpers import EVERY_KEYWORD, cli, make, play, run_python, series
from tollgym.policies.catalogue import shipped_agents
from tollgym.policies.graph import policy as graph_policy
from tollgym.policies.graph.estimated_facts import EstimatedFacts
from tollgym.policies.graph.link_inputs import converted, first_memory
from tollgym.policies.graph.network import decide
from tollgym.policies.graph.policy import facts_of
from tollgym.policies.graph.torch_ops import TorchOps
from tollgym.tasks import seeds
from tollgym_baselines import curriculum, learners
from tollgym_baselines.recipe import recipe

STORED = Path(__file__).parents[1] / "data" / "version-2"
WORKS = {"blind": True, "shocks": {"notice_days": 14, "incident_rate": 0.3}}


def tolls_for(env, observations):
    policy, state, tolls = tollgym.make_policy("graph", env), None, []
    for observation in observations:
        action, state = policy.predict(observation, state)
        tolls.append((action + 1) / 2 * env.unwrapped.max_toll)
    return np.array(tolls)


def test_it_ships_small_trained_on_towns_and_is_a_default_row_without_pytorch():
    folder = shipped_agents() / "graph"
    assert sum(path.stat().st_size for path in folder.iterdir()) < 500_000
    assert tollgym.load_agent(folder).description["training"]["environment"] == "towns"
    code = (
        "import sys, tollgym; network = tollgym.grid_network(3, 3); "
        "print(tollgym.evaluate(network, episodes=1)['graph'].score > 0.9, 'torch' in sys.modules)"
    )
    assert run_python("-c", code).split() == ["True", "False"]


def test_numpy_and_pytorch_give_the_same_actions():
    env = make("NineNode", **EVERY_KEYWORD)
    observations, model = series(play(env, days=30), "observation"), env.unwrapped._model
    arrays = tollgym.load_agent(shipped_agents() / "graph").arrays
    weights = {name: torch.tensor(array, dtype=torch.float64) for name, array in arrays.items()}
    ops, estimated = TorchOps(weights["gains_bias"]), EstimatedFacts(model, facts_of(model))
    old, memory, expected = None, None, []
    for seen in observations:
        facts, row = ops.facts(estimated.observe(model.interface.read(seen))), ops.array(seen[None])
        memory = converted(ops, memory, old, facts) if old else first_memory(ops, facts, row)
        (shares, memory), old = decide(ops, weights, facts, row, memory), facts
        expected.append(shares[0].numpy() * env.unwrapped.max_toll)
    np.testing.assert_allclose(tolls_for(env, observations), expected, atol=1e-5)


def test_its_tolls_follow_a_renumbering_and_the_units_of_time_and_flow():
    works = {"shocks": WORKS["shocks"]}  # the estimator's random draws go by the links' order
    town, random = tollgym.town_network(5), np.random.default_rng(0)
    order, latency = random.permutation(town.num_links), town.latency
    name = dict(zip(town.nodes, map(str, random.permutation(len(town.nodes))), strict=True))
    other = tollgym.Network(
        [tuple(map(name.get, town.links[link])) for link in order],
        tollgym.BPR(
            60 * latency.free_flow_time[order], latency.capacity[order] / 7, 0.15, latency.power
        ),
        {(name[a], name[b]): trips / 7 for (a, b), trips in reversed(town.demand.items())},
        end_only=[name[node] for node in town.end_only],
    )
    first = make("Network", network=town, **works)
    second = make("Network", network=other, max_toll=60 * first.unwrapped.max_toll, **works)
    seen = series(play(first, tollgym.make_policy("graph", first), days=40), "observation")
    moved = seen.reshape(40, 8, -1)[..., order].reshape(40, -1)
    tolls = tolls_for(first, seen)
    assert np.ptp(tolls, axis=0).max() > 0.1 * tolls.max()
    np.testing.assert_allclose(
        tolls_for(second, moved) / 60, tolls[:, order], atol=1e-4 * tolls.max()
    )


@pytest.mark.parametrize("keywords", [{}, {"blind": True}])
def test_it_does_not_drift_over_3000_days(keywords):
    result = tollgym.evaluate(
        "NineNode-v0", "graph", episodes=1, max_episode_steps=3000, **keywords
    )
    early, late = (slice(first, first + 500) for first in (300, 2500))
    costs, tolls = result["graph"].daily_costs, result["graph"].tolls
    assert costs[late].mean() - costs[early].mean() < 0.02 * result.possible_savings[0] / 3000
    assert abs(tolls[late].mean(axis=0) - tolls[early].mean(axis=0)).max() < 0.03 * tolls.max()


def test_a_batch_gets_the_same_tolls_at_once_in_chunks_and_in_threads(monkeypatch):
    def actions():
        envs = gym.make_vec("tollgym/NineNodeRoadworks-v0", 7)
        policy, state = tollgym.make_policy("graph", envs), None
        observations, _ = envs.reset(seed=0)
        for _ in range(20):
            action, state = policy.predict(observations, state)
            observations, *_ = envs.step(action)
        return action

    at_once = actions()
    monkeypatch.setattr(graph_policy, "_LINKS_AT_ONCE", 36)
    in_chunks = actions()
    monkeypatch.setattr(graph_policy, "_LINKS_PER_THREAD", 1)
    monkeypatch.setattr(graph_policy, "available_cores", lambda: 3)
    np.testing.assert_array_equal(actions(), in_chunks)
    np.testing.assert_allclose(in_chunks, at_once, atol=1e-6)
    assert np.ptp(at_once, axis=0).max() > 0.01


def test_a_link_without_flow_gets_a_finite_toll():
    links = [(0, 1), (0, 1), (1, 0), (2, 0)]
    network = tollgym.Network(links, tollgym.Affine([1, 0, 1, 0], [0.1, 1, 1, 0]), {(0, 1): 1})
    assert np.isfinite(tollgym.evaluate(network, "graph", episodes=1, **WORKS)["graph"].tolls).all()


@pytest.mark.filterwarnings("ignore::tollgym.InputWarning")
@pytest.mark.parametrize("folder", ["tntp/Barcelona", "tntp/Braess-Example", "gmns/Two_Corridor"])
def test_public_networks_get_finite_tolls(folder, public_data):
    env = make("Network", network=public_data / folder, reward="saving", **WORKS)
    tolls = series(play(env, tollgym.make_policy("graph", env), days=8), "tolls")
    assert 0 < tolls.max() <= env.unwrapped.max_toll


@pytest.mark.parametrize(
    ("task", "rival"), [("FiveNode", "marginal-tuned"), ("NineNode", "static")]
)
def test_where_nothing_goes_wrong_it_does_no_harm(task, rival):
    assert tollgym.evaluate(f"{task}-v0", [rival, "graph"]).difference("graph", rival)[0] > -0.01


def test_it_uses_the_notices():
    result = tollgym.evaluate("NineNodeRoadworks-v0", ["static", "graph"])
    assert result.difference("graph", "static")[1] > 0.1


def test_training_and_validation_towns_lie_apart_and_outside_the_suite():
    problems = curriculum.validation_problem(1), curriculum.training_problem(1)
    validation, training = (int(p.model.world.network.name.removeprefix("town-")) for p in problems)
    assert seeds.FIRST_VALIDATION_SEED <= validation < seeds.FIRST_TUNING_SEED <= training


def test_apg_improves_on_static_and_its_agent_fits_any_network(tmp_path):
    flags = [
        "--steps",
        2400,
        "--set",
        "episode_steps=60",
        "--set",
        "window=30",
        "--set",
        "num_envs=4",
    ]
    assert (
        cli("train", "NineNodeBlind-v0", "--algo", "apg", "--out", tmp_path, *flags).exit_code == 0
    )
    assert (
        tollgym.evaluate("NineNodeBlind-v0", ["static", tmp_path]).difference(
            str(tmp_path), "static"
        )[0]
        > 0
    )
    assert tollgym.load_agent(tmp_path, make("Braess")).predict(np.ones(15))[0].shape == (5,)
    with pytest.raises(tollgym.InputError, match="fits any network, so name one"):
        tollgym.load_agent(tmp_path).predict(np.ones(15))


def test_a_run_on_towns_can_start_from_graph_and_never_ends_below_it(tmp_path):
    sizes = ["towns=3", "problems=3", "validation_towns=1", "episode_steps=10", "steps=30"]
    sizes += ["wrong_towns=1", "wrong_validation_towns=0"]
    sizes += ["simulated_towns=1", "simulated_validation_towns=1"]
    flags = [part for size in sizes for part in ("--set", size)]
    assert (
        cli(
            "train", "towns", "--algo", "apg", "--from", "graph", "--out", tmp_path, *flags
        ).exit_code
        == 0
    )
    training = tollgym.load_agent(tmp_path).description["training"]
    assert training["curve"][0][0] == 0
    assert training["validation_score"] >= training["curve"][0][2] > 0.5
    assert (
        "its start is"
        in cli("train", "towns", "--algo", "apg", "--out", tmp_path, "--resume").stderr
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("towns", "apg and ppo-graph train"),
        ("towns --algo apg --beta 2", "takes no --beta"),
        ("Braess-v0 --from graph", "--from takes graph"),
        ("Braess-v0 --algo apg --from ppo", "--from takes graph"),
        ("Braess-v0 --algo apg --action-mode change", "level mode only"),
    ],
)
def test_a_run_that_makes_no_sense_is_refused(arguments, message, tmp_path):
    assert message in cli("train", *arguments.split(), "--out", tmp_path).stderr


def test_a_sweep_takes_both_algorithms(tmp_path):
    flags = ["--tasks", "Braess-v0", "--algos", "apg,ppo-graph", "--controllers", "static"]
    flags += ["--seeds", 1, "--episodes", 2, "--steps", 40, "--set", "num_envs=2", "--jobs", 1]
    result = cli("benchmark", "--out", tmp_path, *flags, "--set", "episode_steps=20")
    assert (result.exit_code, "apg" in result.stdout, "ppo-graph" in result.stdout) == (
        0,
        True,
        True,
    )


def test_the_sb3_policy_has_as_many_weights_on_any_network_and_exports_exactly(tmp_path):
    settings, sizes = recipe("ppo-graph", None, {"num_envs": 2, "batch_size": 20}), set()
    for task in ("SiouxFalls", "NineNodeBlind"):
        env = make(task)
        learner = learners.make_learner("ppo-graph", env.unwrapped._model, settings, 0)
        sizes.add(sum(weights.numel() for weights in learner.policy.parameters()))
    assert len(sizes) == 1
    observations = series(play(env, days=10), "observation")
    before = learner.predict(observations, deterministic=True)[0]
    theirs = learner.learn(80).predict(observations, deterministic=True)[0]
    ours = learners.export(learner, env.unwrapped._model, settings).on(env).predict(observations)[0]
    assert abs(theirs - before).max() > 1e-4
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    learner.save(tmp_path / "model.zip")
    np.testing.assert_array_equal(
        PPO.load(tmp_path / "model.zip").predict(observations, deterministic=True)[0], theirs
    )


def test_the_sb3_policy_says_what_it_needs():
    env = gym.make("tollgym/Braess-v0")
    with pytest.raises(tollgym.InputError, match="policy_kwargs"):
        PPO(tollgym.GraphPolicy, env)
    with pytest.raises(tollgym.InputError, match="norm_obs=False"):
        tollgym.GraphPolicy.keywords(VecNormalize(tollgym.SB3VecEnv("Braess-v0")))


def test_an_agent_and_a_checkpoint_of_version_2_open_and_resume(tmp_path):
    folder, env = shutil.copytree(STORED / "interrupted", tmp_path / "run"), make("Braess")
    action, _ = tollgym.load_agent(folder, env).predict(env.reset(seed=0)[0])
    assert action.tolist() == pytest.approx(
        [0.2207202, -0.8812882, -0.8814769, -0.9940228, 0.2157588], abs=1e-6
    )
    assert cli("train", "Braess-v0", "--algo", "apg", "--out", folder, "--resume").exit_code == 0
    assert len(tollgym.load_agent(folder).description["training"]["curve"]) == 3
