"""RandomTown-v0, and scoring what was trained on it."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.vec_env import VecNormalize

import tollgym
from helpers import cli, make
from tollgym.evaluation import evaluate as evaluation
from tollgym.network.network import indexed
from tollgym.tasks.targets import is_suite
from tollgym.towns.pool import SPLITS, pool_of

ID, POOL = "tollgym/RandomTown-v0", {"towns": 3}
SHORT = {"episodes": 2, "max_episode_steps": 6}


@pytest.fixture(autouse=True)
def two_test_towns(monkeypatch):
    monkeypatch.setattr(evaluation, "SUITE_TOWNS", range(2))


def trained(policy, envs, **keywords):
    return PPO(policy, envs, n_steps=4, batch_size=8, n_epochs=1, seed=0, **keywords).learn(16)


@pytest.mark.filterwarnings("ignore:.*unconventional shape")
def test_it_passes_both_checkers():
    env = gym.make(ID, **POOL).unwrapped
    check_env(env, skip_render_check=True)
    check_sb3_env(env)


@pytest.mark.parametrize("keywords", [{}, {"action_mode": "offset", "review_days": 3}])
def test_an_episode_is_that_of_town_v0_and_padding_changes_nothing(keywords):
    env, random, towns = gym.make(ID, **POOL, **keywords), np.random.default_rng(0), set()
    for seed in range(9):
        seen, info = env.reset(seed=seed)
        plain = make("Town", town=info["town"], **keywords)
        plain.reset(seed=seed)
        network, links = plain.unwrapped.network, plain.unwrapped.network.num_links
        towns.add(env.unwrapped.network.name)
        assert seen["mask"].tolist() == [1] * links + [0] * (400 - links)
        assert [tuple(network.nodes[n] for n in ends) for ends in seen["ends"][:links]] == list(
            network.links
        )
        for _ in range(8):
            action = random.uniform(-1, 1, 400)
            (seen, reward, *_, info), expected = env.step(action), plain.step(action[:links])
            assert reward == expected[1]
            np.testing.assert_array_equal(
                info["flows"], np.pad(expected[4]["flows"], (0, 400 - links))
            )
            assert seen in env.observation_space
            assert not seen["links"][links:].any()
    assert len(towns) > 1


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_equals_single_environments_through_their_resets(mode):
    how = POOL | {"max_episode_steps": 3}
    ours = gym.make_vec(ID, 7, autoreset_mode=mode, **how)
    theirs = gym.make_vec(ID, 7, "sync", {"autoreset_mode": gym.vector.AutoresetMode(mode)}, **how)
    pairs = [(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])]
    for step in range(8):
        if step == 1:
            masks = ({"reset_mask": np.arange(7) % 3 == 0} for _ in range(2))
            pairs.append([envs.reset(options=next(masks))[0] for envs in (ours, theirs)])
        actions = np.random.default_rng(step).uniform(-1, -0.5, (7, 400))
        (seen, rewards, _, ended, _), expected = ours.step(actions), theirs.step(actions)
        np.testing.assert_array_equal([rewards, ended], [expected[1], expected[3]])
        pairs.append((seen, expected[0]))
    for seen, expected in pairs:
        for name in expected:
            np.testing.assert_allclose(seen[name], expected[name], atol=1e-5)


def test_no_town_is_in_two_splits():
    numbers = [set(range(first, first + most)) for first, _, most in SPLITS.values()]
    assert len(set.union(*numbers)) == sum(map(len, numbers))
    towns = [town for split in SPLITS for town in pool_of(split, 3, {})]
    assert len({indexed(town.model.world.network).fingerprint for town in towns}) == 9
    assert gym.make(ID, split="test", towns=2).unwrapped.towns == [0, 1]
    with pytest.raises(tollgym.InputError, match="towns, in the test split"):
        gym.make(ID, split="test", towns=33)
    with pytest.raises(tollgym.InputError, match="use tollgym/Town-v0 to pass town"):
        gym.make(ID, town=3)


def rollout(policy, town, seed, **keywords):
    """The cost of an episode of the suite, by a plain loop."""
    env = gym.make(ID, split="test", towns=2, **keywords)
    seen, total = env.reset(seed=100_000_000 * town + seed, options={"town": town})[0], 0.0
    for _ in range(SHORT["max_episode_steps"]):
        seen, *_, info = env.step(policy(seen))
        total += info["social_cost"]
    return total


def follow_the_marginal_toll(seen):
    return 2 * (seen["links"][:, -2] + seen["links"][:, -1] * seen["links"][:, 2]) - 1


@pytest.mark.parametrize("kind", ["function", "dense", "graph", "saved"])
def test_the_suite_gives_the_score_of_ones_own_rollout(kind, tmp_path):
    keywords = {"action_mode": "offset"} if kind == "dense" else {}
    policy = act = follow_the_marginal_toll
    if kind != "function":
        envs = tollgym.SB3VecEnv("towns", 2, **POOL, **keywords)
        envs = VecNormalize(envs, norm_obs=kind == "dense", norm_obs_keys=["links"])
        network = "MultiInputPolicy" if kind == "dense" else tollgym.GraphPolicy
        policy = model = trained(network, envs, learning_rate=0.01)

        def act(seen):
            return model.predict(envs.normalize_obs(seen), deterministic=True)[0]

    if kind == "saved":
        model.save(policy := tmp_path / "model.zip")
    result = tollgym.evaluate("towns", {"mine": policy, "s": "static"}, allow_pickle=True, **SHORT)
    costs = result.towns[1]["mine"].episode_costs
    np.testing.assert_allclose(costs, [rollout(act, 1, seed, **keywords) for seed in (0, 1)], 1e-6)
    assert abs(costs / result.towns[1]["s"].episode_costs - 1).max() > 1e-5
    assert not [note for note in result.notes if "very town" in note]


def test_a_function_of_plain_observations_still_gets_those():
    def plain(observation):
        return -np.ones(len(observation) // 8)

    assert tollgym.evaluate("towns", plain, **SHORT)["plain"].score == 0


@pytest.mark.parametrize("wrap", [lambda envs: envs, tollgym.LinkFeatures])
def test_a_graph_policy_is_scored_on_any_network_and_its_own_town_is_named(wrap):
    envs = wrap(tollgym.SB3VecEnv("tollgym/Town-v0", 2, seed=2**40))
    keywords = {"policy_kwargs": tollgym.GraphPolicy.keywords(envs), "learning_rate": 0.01}
    policies = {"mine": (model := trained(tollgym.GraphPolicy, envs, **keywords))}
    home, away = tollgym.evaluate(
        "towns", policies | {"it": model.policy.as_agent()}, **SHORT
    ).towns
    assert home["mine"].score == pytest.approx(home["it"].score, abs=1e-4)
    assert away["mine"].score == away["it"].score
    assert ["very town" in " ".join(town.notes) for town in (home, away)] == [True, False]
    assert tollgym.evaluate("SiouxFalls-v0", policies, **SHORT)["mine"].revenue > 0


def test_a_policy_samples_if_asked_to_and_does_so_alike_each_time():
    model, before = trained("MlpPolicy", tollgym.SB3VecEnv("Braess-v0", 2, seed=2**40)), None
    before = torch.random.get_rng_state()
    plain, first, again = (
        tollgym.evaluate("Braess-v0", {"mine": model}, deterministic=flag, **SHORT)["mine"]
        for flag in (True, False, False)
    )
    assert first.toll_change == again.toll_change > 3 * plain.toll_change
    assert torch.equal(before, torch.random.get_rng_state())


def test_the_hidden_state_holds_the_true_factors_and_marks_a_policy_that_reads_it():
    env = make("NineNode", blind={"time": 0, "power": 0, "noise": 0})
    env.reset(seed=3)
    info, state = env.step(-np.ones(18))[4], env.unwrapped.hidden_state()
    latency = env.unwrapped.network.latency
    loaded = latency(info["flows"] / np.exp(state[36:54]))
    assert info["travel_time"] == pytest.approx(info["flows"] @ loaded, rel=1e-5)
    envs = gym.make_vec(ID, 3, **POOL)
    envs.reset(seed=0)
    assert envs.unwrapped.hidden_state().shape == (3, 4 * 400 + 600 + 6)
    peek = {"peek": lambda _: 0 * env.unwrapped.hidden_state()[:18] - 1}
    assert tollgym.evaluate(env, peek, **SHORT)["peek"].label == "clairvoyant"


def test_the_command_trains_on_towns_and_its_agent_fits_any_network(tmp_path):
    sizes = ["towns=3", "pool_validation_towns=1", "num_envs=4", "batch_size=20", "legs=1"]
    flags = ["--algo", "ppo-graph", "--steps", 40, *(f"--set={size}" for size in sizes)]
    assert cli("train", "towns", "--out", tmp_path, *flags).exit_code == 0
    result = tollgym.evaluate("NineNodeBlind-v0", {"mine": tmp_path, "s": "static"}, **SHORT)
    assert 0 < abs(result["mine"].revenue / result["s"].revenue - 1) < 0.5


def test_the_suites_full_id_is_never_a_path(tmp_path, monkeypatch):
    (tmp_path / "tollgym" / "towns").mkdir(parents=True)  # as in a clone
    monkeypatch.chdir(tmp_path)
    assert is_suite("tollgym/towns")
