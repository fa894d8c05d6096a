import shutil

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

import tollgym
from helpers import make, play, series
from rounding import same_score
from tollgym.envs import play as playing
from tollgym.evaluation import scorer
from tollgym.policies.catalogue import shipped_agents
from tollgym.reports import comparison_text
from tollgym.scores.statistics import ratio_interval
from tollgym.support import memory

QUICK = {"episodes": 3, "max_episode_steps": 20}


def test_the_score_is_its_definition_on_the_episodes_of_the_single_environment(reference):
    env, costs, revenues = make(initial="uniform"), {}, {}
    for name in ("none", "marginal", "static"):
        runs = [play(env, tollgym.make_policy(name, env), seed, 50)[1:] for seed in (7, 8, 9)]
        costs[name] = sum(series(run, "social_cost").sum() for run in runs)
        revenues[name] = np.mean([series(run, "revenue") for run in runs])
    possible = costs["none"] - 150 * reference["five-node"]["optimum"]["social_cost"]
    result = tollgym.evaluate(env, "static", episodes=3, seed=7, max_episode_steps=50)["static"]
    assert result.score == pytest.approx((costs["none"] - costs["static"]) / possible)
    assert result.difference == pytest.approx((costs["marginal"] - costs["static"]) / possible)
    assert result.revenue == pytest.approx(revenues["static"])
    assert result.score_low < result.score < result.score_high


def test_without_skew_the_interval_is_students():
    savings = np.array([0.1, 0.4, 0.5, 0.6, 0.9])
    interval = stats.t.interval(0.95, 4, 0.5, stats.sem(savings))
    assert ratio_interval(savings, np.ones(5)) == pytest.approx((0.5, *interval))


@pytest.mark.parametrize(
    ("noise", "least", "most"), [("normal", 0.95, 0.975), ("gumbel", 0.94, 0.97)]
)
def test_the_interval_covers_the_true_ratio(noise, least, most):
    random = np.random.default_rng(0)
    possible = random.uniform(1, 3, (4000, 16))
    errors = getattr(random, noise)(0, 0.3, possible.shape)
    savings = 0.6 * possible + errors - errors.mean()
    _, low, high = np.transpose(list(map(ratio_interval, savings, possible)))
    assert least < np.mean((low < 0.6) & (high > 0.6)) < most


def test_settling_and_toll_movement_follow_their_definitions():
    result = tollgym.evaluate("FiveNode-v0", ["none", "marginal", "static"], episodes=2)
    none, marginal, static = result.policies
    assert 0 == none.settling_days < static.settling_days < marginal.settling_days < 150
    assert static.toll_change == pytest.approx(static.tolls[-1].mean() / 300)


def test_results_do_not_depend_on_how_episodes_are_batched(monkeypatch):
    whole = tollgym.evaluate("NineNodeShocks-v0", "delta", episodes=5, max_episode_steps=20)
    monkeypatch.setattr(playing, "_MAX_BATCH", 2)
    split = tollgym.evaluate("NineNodeShocks-v0", "delta", episodes=5, max_episode_steps=20)
    assert split.to_dict() == whole.to_dict()


def test_a_policy_can_be_given_in_every_form(tmp_path, monkeypatch):
    (tmp_path / "my_tolls.py").write_text(
        "import tollgym\nclass Rule(tollgym.MarginalPricing): pass\n"
        "def free(observation): return [-1] * 9\n"
    )
    monkeypatch.chdir(tmp_path)
    rule = tollgym.MarginalPricing(make(action_mode="residual"))

    def function(observation):
        assert observation.shape == (27,)
        return level.predict(observation)[0]

    level = tollgym.MarginalPricing(make())
    result = tollgym.evaluate(
        "FiveNode-v0", [rule, function, "my_tolls:Rule", "my_tolls:free"], **QUICK
    )
    assert [p.name for p in result.policies] == [
        "MarginalPricing",
        "function",
        "my_tolls:Rule",
        "my_tolls:free",
    ]
    assert [p.score for p in result.policies] == [same_score(result.marginal.score)] * 3 + [0]


def test_a_users_policy_cannot_pass_for_a_reference():
    mine = dict.fromkeys(["marginal", "mpc"], lambda _: -np.ones(5))
    with pytest.warns(tollgym.InputWarning, match=r"your row is '\w+ \(2\)'"):
        result = tollgym.evaluate("Braess-v0", mine, **QUICK)
    assert list(result) == ["marginal (2)", "mpc (2)"]
    assert result["marginal"].score == result["mpc"].score == 0 < result.marginal.score
    assert result.difference("marginal")[0] == pytest.approx(-result.marginal.score)


def test_a_comparison_knows_its_names():
    result = tollgym.evaluate("Braess-v0", ["static"], **QUICK)
    assert [name in result for name in ("static", "none", "other", 0)] == [True, True, False, False]


@pytest.mark.parametrize(
    ("task", "name", "keywords"),
    [
        ("NineNode", "ppo", {"eta": (0, 0.05)}),
        ("SiouxFallsCordon", "sac", {}),
        ("NineNodeBlind", "apg", {}),
    ],
)
def test_another_tasks_agent_plays_only_if_its_folder_is_named(task, name, keywords):
    env = make(task, **keywords)
    with pytest.raises(tollgym.InputError, match=f"no {name} agent ships.*tollgym train"):
        tollgym.make_policy(name, env)
    with pytest.raises(tollgym.InputError, match="name its folder: ") as refusal:
        tollgym.evaluate(env, name, **QUICK)
    if keywords:
        folder = str(refusal.value).rpartition("name its folder: ")[2]
        assert tollgym.evaluate(env, folder, **QUICK)[folder].revenue > 0


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_an_sb3_zip_needs_the_flag_and_brings_its_normalisation(algorithm, tmp_path):
    envs = VecNormalize(tollgym.SB3VecEnv("Braess-v0", 4))
    model = algorithm("MlpPolicy", envs, seed=0, policy_kwargs={"net_arch": [8]})
    envs.reset()
    envs.step(np.zeros((4, 5)))
    model.save(path := tmp_path / "model.zip")
    with pytest.raises(tollgym.InputError, match=r"run code.*--allow-pickle"):
        tollgym.evaluate("Braess-v0", path)

    def score(policy, task="Braess-v0"):
        return tollgym.evaluate(task, [policy], allow_pickle=True, **QUICK).policies[0].score

    raw = score(path)
    envs.save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(tollgym.InputError, match="another model's"):  # it has never trained
        score(path)
    envs.save(tmp_path / "model_vecnormalize.pkl")
    by_hand = score(lambda o: model.predict(envs.normalize_obs(o), deterministic=True)[0])
    assert score(path) == score(model) == same_score(by_hand)
    assert abs(raw - by_hand) > 1e-4
    with pytest.raises(tollgym.InputError, match="does not fit"):
        score(path, "FiveNode-v0")


def test_dynamics_that_do_not_settle_are_reported_with_advice_that_helps():
    (note,) = tollgym.evaluate("NineNode-v0", "marginal", beta=10, eta=(0, 0.6), **QUICK).notes
    assert "do not settle" in note
    assert "--beta 2.5 or --eta 0,0.15" in note
    assert not tollgym.evaluate("NineNode-v0", "marginal", **QUICK).notes


def test_the_verdict_names_the_best_other_row_that_is_fair_even_after_a_win():
    policies = {"mine": tollgym.MarginalPricing(make(), 0.2), "planner": "planner"}
    policies["slow"] = tollgym.MarginalPricing(make(), 0.03)
    comparison = tollgym.evaluate("FiveNode-v0", policies, episodes=3, max_episode_steps=30)
    assert comparison["planner"].score > comparison["mine"].score
    assert "and is ahead of slow, the best other row" in comparison_text.verdict(comparison)


def test_the_verdict_owns_up_to_a_loss_and_to_stronger_policies():
    def verdict(step_size, episodes=4):
        policies = {"mine": tollgym.MarginalPricing(make(), step_size), "static": "static"}
        return comparison_text.verdict(tollgym.evaluate("FiveNode-v0", policies, episodes=episodes))

    assert verdict(0.005).startswith("mine loses to marginal pricing")
    assert "mine beats marginal pricing" in verdict(0.05)
    assert "but is behind static, the best other row" in verdict(0.05)
    alone = verdict(0.05, episodes=1)
    assert alone.startswith("mine scores above marginal pricing")
    assert "but scores below static" in alone
    assert alone.endswith("One episode cannot show whether that holds on others.")


@pytest.mark.parametrize("episodes", [1, 3])
@pytest.mark.parametrize("step_size", [0.02, 0.0200001])
def test_the_verdict_calls_a_tie_a_tie(step_size, episodes):
    mine = tollgym.MarginalPricing(make(), step_size)
    result = tollgym.evaluate("FiveNode-v0", {"mine": mine}, episodes=episodes)
    assert comparison_text.verdict(result).startswith("mine is level with marginal pricing")


def two_roads(**keywords):
    """Nearly equal roads, so that at a small β the saving is mostly entropy."""
    latency = tollgym.Affine(slope=[0.01, 0.001], constant=[10, 20])
    return tollgym.Network([(1, 2), (1, 2)], latency, {(1, 2): 1000}, **keywords)


def test_the_time_saved_is_a_share_of_the_untolled_time_in_every_output(tmp_path):
    env = make("Network", network=two_roads(generalised=True, link_ids=["a", 7]), beta=1)
    times = {
        name: series(play(env, tollgym.make_policy(name, env), 0, 20)[1:], "travel_time").sum()
        for name in ("none", "static")
    }
    result = tollgym.evaluate(env, "static", episodes=1, max_episode_steps=20)
    saved, printed = 1 - times["static"] / times["none"], result.to_dict()
    assert printed["policies"][0]["time_saved"] == pytest.approx(saved)
    assert (printed["cost_name"], printed["time_name"]) == ("social cost", "generalised cost")
    row = comparison_text.cells(result["static"], result.network)
    assert row["generalised cost saved"] == f"{saved:.1%}"
    result.save_trajectories(tmp_path / "days.csv")
    lines = (tmp_path / "days.csv").read_text().splitlines()
    assert [line.split(",")[-1] for line in lines[:3]] == ["link_id", "a", "7"]


@pytest.mark.parametrize(("beta", "is_mostly_time"), [(0.02, False), (1, True)])
def test_a_saving_that_is_mostly_not_time_says_so(beta, is_mostly_time):
    result = tollgym.evaluate(two_roads(), ["none", "static"], beta=beta, episodes=1)
    none, static = result.policies
    share = (none.travel_time - static.travel_time) / (none.social_cost - static.social_cost)
    assert (share > 0.5) == is_mostly_time
    assert ("--objective travel_time" in " ".join(comparison_text.legend(result))) != is_mostly_time
    assert (result.to_dict()["time_advice"] is None) == is_mostly_time


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (["FiveNode-v1"], {}, "Did you mean 'FiveNode-v0'"),
        (["Braess-v0", "best"], {}, "unknown policy 'best'"),
        (["Braess-v0", "nowhere:policy"], {}, "no module 'nowhere'"),
        (["Braess-v0", [3]], {}, "A policy is a name"),
        (["Braess-v0", lambda _: [0]], {}, "'<lambda>': action must have shape"),
        (
            ["Braess-v0"],
            {"episodes": 10_000, "review_days": 100},
            "review_days is 300,000,",
        ),
        (["Braess-v0"], {"episodes": 0}, "episodes"),
        (["Braess-v0"], {"seed": 2**40}, "seed must be a whole number from 0 to 4294967295"),
    ],
)
def test_bad_arguments_are_named(arguments, keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.evaluate(*arguments, **keywords)


@pytest.mark.parametrize("mode", ["level", "change", "residual"])
def test_a_function_that_passes_its_observation_scores_alike_in_every_mode(mode):
    env = make(action_mode=mode).unwrapped

    def rule(observation):
        today = env.read_observation(observation)
        wanted = today.tolls + 0.02 * (env.network.latency.marginal_toll(today.flows) - today.tolls)
        return env.tolls_to_action(wanted, observation)

    assert tollgym.evaluate(env, [rule], **QUICK).policies[0].difference == same_score(0)


def test_a_predict_of_another_shape_is_told_the_protocol():
    for predict, message in (
        (lambda self, observation: 0, "episode_start=None"),
        (lambda self, observation, **_: np.zeros(5), r"the pair \(action, state\)"),
    ):
        with pytest.raises(tollgym.InputError, match=message):
            tollgym.evaluate("Braess-v0", [type("Mine", (), {"predict": predict})()], **QUICK)


def test_an_environments_time_limit_is_kept_wherever_it_is_set():
    for env in (
        gym.wrappers.TimeLimit(tollgym.TollEnv("braess"), 7),
        gym.make_vec("tollgym/Braess-v0", 2, "sync", max_episode_steps=7),
        gym.make_vec("tollgym/Braess-v0", 2, max_episode_steps=7),
        tollgym.ParallelTollEnv("Braess-v0", max_cycles=7),
    ):
        assert tollgym.evaluate(env, "marginal", episodes=1).days == 7


def test_a_wrapper_that_would_be_ignored_is_refused():
    with pytest.raises(tollgym.InputError, match="without NormalizeObservation"):
        tollgym.evaluate(gym.wrappers.NormalizeObservation(make()))
    inner = gym.make_vec(
        "tollgym/Braess-v0", 2, "sync", wrappers=[gym.wrappers.NormalizeObservation]
    )
    with pytest.raises(tollgym.InputError, match="without NormalizeObservation"):
        tollgym.evaluate(inner)
    with pytest.warns(tollgym.InputWarning, match="NormalizeObservation"):
        tollgym.MarginalPricing(inner)


def test_a_name_means_tollgyms_policy_even_beside_a_folder_of_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(shipped_agents() / "Braess-v0" / "sac", "cautious")
    result = tollgym.evaluate("Braess-v0", ["cautious", "./cautious", "sac"], **QUICK)
    assert result["cautious"].hand_made
    assert result["./cautious"].score == result["sac"].score != result["cautious"].score


@pytest.mark.parametrize("initial", ["equilibrium", "uniform"])
def test_the_shortcuts_for_large_networks_change_no_result(initial, monkeypatch):
    def result():
        return tollgym.evaluate("NineNode-v0", "static", initial=initial, who_pays=True, **QUICK)

    plain = result()
    monkeypatch.setattr(scorer, "_LARGE", 0)
    monkeypatch.setattr(memory, "_LARGE_BYTES", 0)
    large = result()
    assert isinstance(large["static"].flows.base.base, np.memmap)
    np.testing.assert_array_equal(large["static"].flows, plain["static"].flows)
    np.testing.assert_allclose(large.untolled.episode_costs, plain.untolled.episode_costs, 1e-9)
    np.testing.assert_allclose(large.possible_savings, plain.possible_savings, 1e-9)
