import functools
import gc

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import tollgym
from helpers import EVERY_FEATURE, EVERY_KEYWORD, make, play, series
from tollgym.engine.batch import Batch
from tollgym.policies import cycle, parameter_search, planner, retune
from tollgym.policies.catalogue import CONTROLLERS
from tollgym.tasks import seeds, tuned
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import FIRST_TASKS, TASKS


@functools.cache
def comparison(task):
    """Every controller and shipped agent. The planner takes seconds for each episode."""
    return tollgym.evaluate(
        task, [*CONTROLLERS, "ppo", "sac"], episodes=1 if "Sioux" in task else 2
    )


@pytest.mark.parametrize("task", FIRST_TASKS)
def test_the_planner_is_no_worse_than_any_policy_and_no_score_exceeds_1(task):
    scores = {policy.name: policy.score for policy in comparison(task).policies}
    assert scores["planner"] == max(scores.values()) <= 1
    assert comparison(task)["planner"].label == "clairvoyant"


def test_five_node_scores_are_those_of_an_independent_prototype():
    scores = tollgym.evaluate(
        "FiveNode-v0", ["none", "marginal", "marginal-tuned", "static"], episodes=64
    )
    assert [policy.score for policy in scores.policies] == pytest.approx(
        [0, 0.940, 0.985, 0.986], abs=0.002
    )


def test_with_few_gantries_constant_tolls_beat_marginal_pricing():
    nine, sioux = (
        tollgym.evaluate(task, ["static"])
        for task in ("NineNodeGantries-v0", "SiouxFallsGantries-v0")
    )
    assert nine["static"].score >= 0.67
    assert nine["marginal"].score == pytest.approx(0.54, abs=0.01)
    assert sioux["static"].score == pytest.approx(0.20, abs=0.01)
    assert sioux["marginal"].score == pytest.approx(-1.9, abs=0.05)


@pytest.mark.parametrize("objective", ["social_cost", "travel_time"])
def test_the_best_single_toll_equals_a_search_along_it(objective):
    env = make(tollable=[0], objective=objective)

    def cost(toll):
        return getattr(tollgym.equilibrium(env.unwrapped.network, 10, [toll] + [0] * 8), objective)

    best = minimize_scalar(cost, bounds=(0, 2), options={"xatol": 1e-7}).x
    assert tollgym.make_policy("static", env).tolls == pytest.approx([best], abs=1e-4)
    assert objective == "travel_time" or best == pytest.approx(0.54, abs=0.005)


def test_static_knows_about_values_of_time_and_the_cap():
    env = make(tollable=[0], classes=[{"share": 1, "value_of_time": 3}])
    assert tollgym.make_policy("static", env).tolls == pytest.approx([3 * 0.54], abs=0.015)
    assert tollgym.make_policy("static", make(max_toll=0.3)).tolls.max() == pytest.approx(0.3)


def test_delta_tolling_with_the_power_as_its_gain_is_marginal_pricing():
    env = make("NineNode")
    delta, marginal = (
        play(env, p) for p in (tollgym.DeltaTolling(env, 4, 0.1), tollgym.MarginalPricing(env, 0.1))
    )
    np.testing.assert_allclose(series(delta, "tolls"), series(marginal, "tolls"), rtol=0, atol=1e-4)


def test_adaptive_beats_tuned_marginal_pricing_when_blind():
    result = tollgym.evaluate("NineNodeBlind-v0", ["marginal-tuned", "adaptive"])
    assert result.difference("adaptive", "marginal-tuned")[1] > 0


def test_adaptives_estimates_approach_the_truth_as_the_noise_falls():
    errors = np.zeros((3, 3, 2))
    for row, noise in enumerate((0.1, 0.01, 0.001)):
        env = make("NineNode", blind={"noise": noise})
        for seed in range(3):
            last = play(env, tollgym.make_policy("adaptive", env), seed)[-1]
            belief, truth = last["state"][0], env.unwrapped._batch.state(0).conditions
            flows = 1.1 * last["flows"]  # beyond where most of the readings were taken
            misses = np.log(belief.latency(flows) / truth.curves.latency(flows))
            errors[row, seed] = abs(misses).mean(), abs(np.log(belief.beta / truth.beta[0]))
    latency, beta = errors.mean(axis=1).T
    assert latency[0] > 3 * latency[1] > 9 * latency[2]
    assert beta[0] > max(beta[1:])  # below that, the unseen draws of η limit it, and not the noise
    assert max(beta[1:]) < 0.02


def test_robust_beats_tuned_marginal_pricing_on_average_and_at_the_worst_share():
    env = make("NineNodeRogue")
    policies = {
        "ours": tollgym.make_policy("robust", env),
        "theirs": tollgym.make_policy("marginal-tuned", env),
    }
    assert tollgym.evaluate(env, policies, episodes=64).difference("ours", "theirs")[1] > 0
    by_share = [
        tollgym.evaluate("NineNodeRogue-v0", policies, rogue={"share": share})
        for share in (0.0, 0.05, 0.1, 0.15, 0.2)
    ]
    assert min(one["ours"].score for one in by_share) > min(one["theirs"].score for one in by_share)


def reaches_a_batch(policy):
    """Whether hidden state can be reached through an object's attributes."""
    seen, waiting = set(), [policy]
    while waiting:
        thing = waiting.pop()
        if isinstance(thing, Batch):
            return True
        if id(thing) not in seen and not isinstance(thing, type | type(gc)):
            seen.add(id(thing))
            waiting += (
                getattr(thing, "__closure__", None) or ()
                if callable(thing)
                else gc.get_referents(thing)
            )
    return False


@pytest.mark.parametrize("name", [*CONTROLLERS, "graph"])
def test_only_the_planner_reads_hidden_state(name):
    env = make("NineNodeBlind", max_episode_steps=12)
    observations = series(play(env, days=6), "observation")
    actions = []
    for seed in (1, 2):  # the same observations, while the environment hides other truths
        env.reset(seed=seed)
        policy, state = tollgym.make_policy(name, env), None
        for observation in observations:
            action, state = policy.predict(observation, state)
        actions.append(action)
    assert np.array_equal(*actions) == (name != "planner")
    assert reaches_a_batch((policy, state)) == (name == "planner")


@pytest.mark.parametrize("keywords", [EVERY_FEATURE, EVERY_KEYWORD])
@pytest.mark.parametrize("name", [*CONTROLLERS, "graph"])
def test_every_controller_runs_on_a_users_network_with_every_feature(name, keywords, monkeypatch):
    monkeypatch.setattr(cycle, "_ARC_DAYS", 1.0)
    monkeypatch.setattr(parameter_search, "_ARC_DAYS", 1.0)
    network = tollgym.grid_network(2, 3)
    how = keywords | {"initial": "equilibrium", "episodes": 1, "max_episode_steps": 30}
    result, careless = tollgym.evaluate(network, [name, lambda _: [-1, -1, 1]], **how).policies
    assert careless.score < -0.02 < result.score < 0.05  # three gantries have little to win here
    assert result.tolls[:, [1, 3, 5]].max() == 0


@pytest.mark.parametrize("name", [*CONTROLLERS, "graph"])
def test_one_observation_and_a_batch_give_the_same_action(name):
    env = make("Braess", action_mode="change", max_episode_steps=5)
    observation, policy = env.reset(seed=0)[0], tollgym.make_policy(name, env)
    action = policy.predict(observation)[0]
    assert action in env.action_space
    np.testing.assert_array_equal(policy.predict(observation[None])[0], action[None])


def test_tuned_parameters_ship_for_every_task_and_are_what_the_search_finds():
    for _, keywords, names in retune.shipped_problems():
        assert tuned.shipped()[make_model(**keywords).fingerprint].keys() == set(names)
    model = make_model(**TASKS["tollgym/NineNodeGantries-v0"][1])
    for name in ("marginal-tuned", "static", "delta"):
        expected = tuned.shipped()[model.fingerprint][name]
        np.testing.assert_allclose(retune.SEARCHES[name](model), expected, atol=1e-3)


def test_a_town_finds_its_parameters_whatever_the_last_bit_of_its_beta():
    keywords = TASKS["tollgym/Town-v0"][1]
    beta = np.nextafter(make_model(**keywords).world.beta, 0)
    assert make_model(**keywords | {"beta": beta}).fingerprint in tuned.shipped()
    assert make_model(**keywords | {"beta": beta * 1.000001}).fingerprint not in tuned.shipped()


def test_tuning_each_link_improves_on_shared_parameters_and_uses_only_tuning_seeds(monkeypatch):
    used, real_play = [], parameter_search.play
    monkeypatch.setattr(parameter_search, "_ARC_DAYS", 2e7)
    monkeypatch.setattr(parameter_search, "play", lambda *a: used.extend(a[2]) or real_play(*a))
    result = tollgym.evaluate("FiveNode-v0", ["delta", "delta-enhanced"], tollable=[0, 6, 7])
    assert result.difference("delta-enhanced", "delta")[1] > 0
    assert min(used) > seeds.MAX_EVALUATION_SEED + seeds.MAX_EPISODES


def test_bad_names_and_step_sizes_are_refused():
    with pytest.raises(tollgym.InputError, match="Did you mean 'marginal'"):
        tollgym.make_policy("marginl", make())
    with pytest.raises(tollgym.InputError, match="step_size"):
        tollgym.MarginalPricing(make(), step_size=1.5)
    with pytest.raises(tollgym.InputError, match="expected a tollgym environment"):
        tollgym.MarginalPricing("tollgym/FiveNode-v0")


def test_the_planner_is_not_stuck_at_no_tolls_where_untolled_flows_swing(monkeypatch):
    monkeypatch.setattr(planner, "_ARC_DAYS", 0)  # the fewest steps
    result = tollgym.evaluate("SiouxFallsBlind-v0", ["static", "planner"], episodes=1)
    assert result["static"].score < 0 < 0.5 < result["planner"].score
