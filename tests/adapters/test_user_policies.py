"""A user's policy gets the score of the user's own rollout, or a refusal that says what to pass."""

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import supersuit as ss
import torch
from gymnasium import wrappers as W
from stable_baselines3 import PPO, SAC
from stable_baselines3.common import vec_env as V
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.monitor import Monitor

import tollgym
from helpers import make
from rounding import same_score

TASK, DAYS, EPISODES = "NineNodeShocks", 12, 3
ID = f"{TASK}-v0"


def base(**keywords):
    return make(TASK, max_episode_steps=DAYS, **keywords)


def evaluate(policy, target=ID, **how):
    how = {"episodes": EPISODES, "max_episode_steps": DAYS, "allow_pickle": True} | how
    return tollgym.evaluate(target, {"it": policy}, **how)


def assert_scores(policy, cost, target=ID, **how):
    result = evaluate(policy, target, **how)
    expected = (result.untolled.episode_costs.sum() - cost) / result.possible_savings.sum()
    assert result["it"].score == same_score(expected)


def own_rollout(env, policy):
    """The summed cost, as a user would find it."""
    cost, is_vector = 0.0, isinstance(env, V.VecEnv)
    for seed in range(EPISODES):
        if is_vector:
            env.seed(seed)
        observation, state = env.reset() if is_vector else env.reset(seed=seed)[0], None
        for day in range(DAYS):
            if hasattr(policy, "predict"):
                action, state = policy.predict(observation, state, np.array([day == 0]), True)
            else:
                action = policy(observation[0])[None] if is_vector else policy(observation)
            observation, *_, info = env.step(action)
            cost += (info[0] if is_vector else info)["social_cost"]
    return cost


def normalised(env):
    env = V.VecNormalize(V.DummyVecEnv([lambda: env]), training=False)
    env.obs_rms.mean += 0.3
    return env


WRAPPERS = {
    "none": lambda env: env,
    "rescaled": lambda env: W.RescaleAction(env, np.float32(0), np.float32(1)),
    "running mean": W.NormalizeObservation,
    "stacked": lambda env: W.FlattenObservation(W.FrameStackObservation(env, 3)),
    "timed": W.TimeAwareObservation,
    "vec normalised": normalised,
    "vec stacked": lambda env: V.VecFrameStack(normalised(env), 2),
}


def lively(model):
    """Untrained weights whose actions depend on the observation."""
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.add_(0.1 * torch.randn_like(weights))
    return model


def ppo(env):
    return lively(PPO("MlpPolicy", env, seed=0, device="cpu", policy_kwargs={"net_arch": [8]}))


def recurrent(env):
    sizes = {"lstm_hidden_size": 8, "net_arch": [8]}
    return lively(sb3_contrib.RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs=sizes))


def smoother(env):
    """A function whose memory runs on from one episode into the next."""
    kept = [0.0]

    def policy(observation):
        kept[0] = 0.8 * kept[0] + 0.2 * np.tanh(observation[:18])
        return 0.5 * kept[0]

    return policy


def smoothing_object(env):
    function = smoother(env)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return function(np.ravel(observation)).reshape(*np.shape(observation)[:-1], -1), state

    return type("Mine", (), {"predict": predict})()


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("kind", [ppo, recurrent, smoother, smoothing_object])
def test_every_kind_of_policy_behind_every_kind_of_wrapper(kind, wrapper):
    wrap = WRAPPERS[wrapper]
    cost = own_rollout(wrap(base(action_mode="change")), kind(wrap(base(action_mode="change"))))
    policy = kind(wrap(base(action_mode="change")))
    how = {} if kind in (ppo, recurrent) else {"wrappers": wrap, "action_mode": "change"}
    assert_scores(policy, cost, **how)


@pytest.mark.parametrize("keywords", [{"action_mode": "residual"}, {"max_toll": 7.0}])
def test_a_model_keeps_its_action_mode_and_max_toll_in_memory_and_on_disk(keywords, tmp_path):
    model = ppo(base(**keywords))
    model.save(tmp_path / "model.zip")
    cost = own_rollout(base(**keywords), model)
    for form in (model, model.predict, PPO.load(tmp_path / "model.zip", base(**keywords))):
        assert_scores(form, cost)
    for form in (model.policy, PPO.load(tmp_path / "model.zip"), tmp_path / "model.zip"):
        with pytest.warns(tollgym.InputWarning, match="when it was first made"):
            assert_scores(form, cost)


def test_a_models_environment_is_left_as_it_was(tmp_path):
    env = W.NormalizeObservation(Monitor(base(), str(tmp_path / "log")))
    twin = W.NormalizeObservation(base())
    for each in (env, twin):
        each.reset(seed=5)
        each.step(np.zeros(18))
    log = (tmp_path / "log.monitor.csv").read_text()
    evaluate(ppo(env))
    np.testing.assert_array_equal(env.step(np.zeros(18))[0], twin.step(np.zeros(18))[0])
    assert (tmp_path / "log.monitor.csv").read_text() == log


def test_a_frame_stack_over_many_environments_scores_as_over_one():
    model = ppo(V.VecFrameStack(tollgym.SB3VecEnv(ID, 2, max_episode_steps=5), 3))
    assert_scores(model, own_rollout(V.VecFrameStack(V.DummyVecEnv([base]), 3), model))


def test_a_function_may_refer_to_the_environment_that_is_passed():
    env = base(action_mode="change")

    def policy(_):
        return env.unwrapped.tolls_to_action(np.full(18, 5.0))

    assert_scores(policy, own_rollout(env, policy), env)


def per_link_rollout(env, act):
    cost, days = 0.0, []
    real_step = env.unwrapped.step
    env.unwrapped.step = lambda actions: days.append(real_step(actions)) or days[-1]
    for seed in range(EPISODES):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            observations = env.step({agent: act(observations[agent]) for agent in env.agents})[0]
    return cost + sum(infos["link_0"]["social_cost"] for *_, infos in days)


PER_LINK = {
    "none": lambda env: env,
    "stacked": lambda env: ss.frame_stack_v1(env, 2),
    "held": lambda env: ss.frame_skip_v0(env, 3),
    "named": ss.agent_indicator_v0,
}


@pytest.mark.parametrize("wrapper", PER_LINK)
def test_per_link_policies_behind_supersuits_wrappers(wrapper):
    def parallel():
        return tollgym.ParallelTollEnv(ID, max_cycles=DAYS)

    def function(observation):
        return np.array([np.tanh(observation[0] + 0.1 * observation[-3:].sum()) - 1], np.float32)

    wrap = PER_LINK[wrapper]
    cost = per_link_rollout(wrap(parallel()), function)
    assert_scores(function, cost, parallel(), wrappers=wrap)
    assert_scores(dict.fromkeys(parallel().possible_agents, function), cost, wrappers=wrap)

    vector = ss.pettingzoo_env_to_vec_env_v1(wrap(parallel()))
    vector = ss.concat_vec_envs_v1(vector, 2, base_class="stable_baselines3")
    model = lively(PPO("MlpPolicy", vector, device="cpu"))
    cost = per_link_rollout(wrap(parallel()), lambda o: model.predict(o, deterministic=True)[0])
    assert_scores(model, cost)


def trained(kind, env, **keywords):
    sizes = {"learning_starts": 8} if kind in (SAC, sb3_contrib.TQC) else {"n_steps": 16}
    name = "MlpLstmPolicy" if kind is sb3_contrib.RecurrentPPO else "MlpPolicy"
    return lively(kind(name, env, batch_size=16, seed=0, **sizes).learn(16, **keywords))


@pytest.mark.parametrize(
    "kind", [PPO, SAC, sb3_contrib.RecurrentPPO, sb3_contrib.TQC, sb3_contrib.TRPO]
)
def test_a_saved_model_gets_its_normaliser_or_is_refused(kind, tmp_path):
    env = V.VecNormalize(V.DummyVecEnv([base]))
    model = trained(kind, env)
    model.save(tmp_path / "model.zip")
    env.training = False
    for form in (tmp_path / "model.zip", kind.load(tmp_path / "model.zip")):
        with pytest.raises(tollgym.InputError, match="VecNormalize, which is missing"):
            evaluate(form)
    with pytest.raises(tollgym.InputError, match="VecNormalize, which is missing"):
        evaluate(tmp_path / "model.zip", wrappers=lambda env: W.TransformAction(env, abs, None))
    env.save(tmp_path / "vec_normalize.pkl")
    assert_scores(tmp_path / "model.zip", own_rollout(env, model))


def test_only_the_size_of_the_batch_sets_a_models_score_apart_from_a_plain_loops():
    env = V.VecNormalize(V.DummyVecEnv([base]))
    model = trained(sb3_contrib.TRPO, env)
    env.training = False
    alone = [evaluate(model, seed=seed, episodes=1)["it"] for seed in range(EPISODES)]
    cost = sum(result.episode_costs[0] for result in alone)
    assert cost == pytest.approx(own_rollout(env, model), rel=1e-13)


def test_a_checkpoint_gets_its_own_normaliser_and_a_raw_model_none(tmp_path):
    env = V.VecNormalize(V.DummyVecEnv([base]))
    trained(PPO, env, callback=CheckpointCallback(8, str(tmp_path), save_vecnormalize=True))
    env.save(tmp_path / "vecnormalize.pkl")
    early = V.VecNormalize.load(
        tmp_path / "rl_model_vecnormalize_8_steps.pkl", V.DummyVecEnv([base])
    )
    early.training = False
    path = tmp_path / "rl_model_8_steps.zip"
    assert_scores(path, own_rollout(early, PPO.load(path)))
    raw = trained(PPO, base())
    raw.save(tmp_path / "raw.zip")
    assert_scores(tmp_path / "raw.zip", own_rollout(base(), raw))


def test_rl_zoo3s_folder_gives_the_normaliser_and_the_frame_stack(tmp_path):
    inner = V.VecNormalize(V.DummyVecEnv([base]))
    model = trained(PPO, env := V.VecFrameStack(inner, 2))
    model.save(tmp_path / "best_model.zip")
    (tmp_path / ID).mkdir()
    inner.save(tmp_path / ID / "vecnormalize.pkl")
    config = "!!python/object/apply:collections.OrderedDict\n- - - frame_stack\n    - 2\n"
    (tmp_path / ID / "config.yml").write_text(config + "  - - normalize\n    - true\n")
    inner.training = False
    assert_scores(tmp_path / "best_model.zip", own_rollout(env, model))
    (tmp_path / ID / "config.yml").write_text(config + "  - - env_wrapper\n    - - my.Wrapper\n")
    with pytest.raises(tollgym.InputError, match="wrappers="):
        evaluate(tmp_path / "best_model.zip")
    (tmp_path / ID / "config.yml").write_text("frame_stack: [")
    with pytest.raises(tollgym.InputError, match=r"settings in .* cannot be read"):
        evaluate(tmp_path / "best_model.zip")


@pytest.mark.parametrize("wrapper", ["rescaled", "running mean", "stacked"])
def test_a_saved_model_that_trained_behind_a_wrapper_needs_it(wrapper, tmp_path):
    wrap = WRAPPERS[wrapper]
    model = trained(PPO, wrap(base()))
    model.save(tmp_path / "model.zip")
    with pytest.raises(tollgym.InputError, match="wrappers="):
        evaluate(tmp_path / "model.zip")
    assert_scores(tmp_path / "model.zip", own_rollout(wrap(base()), model), wrappers=wrap)


def test_wrappers_leave_tollgyms_own_policies_alone():
    policies = {"static": "static", "rule": tollgym.MarginalPricing(base()), "it": smoother(None)}
    result = tollgym.evaluate(base(), policies, episodes=2, wrappers=WRAPPERS["rescaled"])
    assert result["rule"].score == result.marginal.score
    assert result["static"].score == tollgym.evaluate(base(), "static", episodes=2)["static"].score
    with pytest.raises(tollgym.InputError, match="leave wrappers out"):
        tollgym.evaluate(base(), "static", episodes=1, wrappers=WRAPPERS["rescaled"])


class Cheaper(tollgym.TollEnv):
    def step(self, action):
        return super().step(action - 1)


def test_a_target_that_cannot_be_copied_faithfully_is_refused():
    spoof = type("Monitor", (gym.ActionWrapper,), {"action": lambda _, action: -action})
    for target, message in (
        (Cheaper("braess"), "Cheaper's own step"),
        (spoof(base()), "without Monitor"),
        (V.DummyVecEnv([base, lambda: base(beta=2)]), "differ"),
        (gym.vector.SyncVectorEnv([base, lambda: W.StickyAction(base(), 0.5)]), "StickyAction"),
        (PER_LINK["held"](tollgym.ParallelTollEnv(ID)), "without frame_skip"),
    ):
        with pytest.raises(tollgym.InputError, match=message):
            evaluate("static", target)


def test_environments_in_other_processes_are_seen_too():
    plain = gym.make_vec(f"tollgym:tollgym/{ID}", 1, "async", max_episode_steps=7)
    assert tollgym.evaluate(plain, "static", episodes=1).days == 7
    plain.close()
    workers = V.SubprocVecEnv([lambda: WRAPPERS["rescaled"](base())], "fork")
    model = ppo(workers)
    with pytest.raises(tollgym.InputError, match="without RescaleAction"):
        evaluate("static", workers)
    with pytest.raises(tollgym.InputError, match="RescaleAction runs in other processes"):
        evaluate(model)
    wrap = WRAPPERS["rescaled"]
    assert_scores(model, own_rollout(wrap(base()), model), wrappers=wrap)
    workers.close()
    model = ppo(V.VecFrameStack(workers := V.SubprocVecEnv([base] * 2, "fork"), 2))
    assert_scores(model, own_rollout(V.VecFrameStack(V.DummyVecEnv([base]), 2), model))
    workers.close()


def test_other_gantries_and_wrappers_that_end_episodes_are_refused():
    with pytest.raises(tollgym.InputError, match=r"tollable=\[1, 2\]"):
        evaluate(ppo(base(tollable=[1, 2])), tollable=[3, 4])

    class Early(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = super().step(action)
            return observation, reward, True, truncated, info

    with pytest.raises(tollgym.InputError, match="after 1 of 12 steps"):
        evaluate(smoother(None), wrappers=Early)
    with pytest.raises(tollgym.InputError, match="must return the wrapped"):
        evaluate(smoother(None), wrappers=lambda env: None)


def test_a_model_that_trained_further_plays_with_its_last_settings_or_says_it_may_not(tmp_path):
    trained(PPO, base(max_toll=5)).save(path := tmp_path / "model.zip")
    model = PPO.load(path, base()).learn(16)
    model.save(path)
    cost = own_rollout(base(), model)
    assert_scores(model, cost)
    with pytest.warns(tollgym.InputWarning, match=r"max_toll=5.*PPO.load\(path, env=env\)"):
        evaluate(path)
    (tmp_path / ID).mkdir()
    (tmp_path / ID / "config.yml").write_text("# frame_stack: 4")
    cap = base().unwrapped.max_toll
    entries = f"  - - env_kwargs\n    - max_toll: {cap}\n  - - eval_env_kwargs\n    - max_toll: 3\n"
    (tmp_path / ID / "args.yml").write_text(entries)
    assert_scores(path, cost)


def test_another_projects_settings_are_not_read(tmp_path):
    (model := trained(PPO, base())).save(tmp_path / "model.zip")
    (tmp_path / "atari").mkdir()
    (tmp_path / "atari" / "config.yml").write_text("frame_stack: 4")
    assert_scores(tmp_path / "model.zip", own_rollout(base(), model))


def test_a_normaliser_that_may_be_another_models_is_refused(tmp_path):
    trained(SAC, base()).save(tmp_path / "raw.zip")
    trained(PPO, V.VecNormalize(V.DummyVecEnv([base]), clip_obs=1)).save(tmp_path / "earlier.zip")
    trained(PPO, env := V.VecNormalize(V.DummyVecEnv([base])))
    env.save(tmp_path / "vecnormalize.pkl")
    for name in ("raw", "earlier"):
        with pytest.raises(tollgym.InputError, match=f"another model's.*{name}_vecnormalize.pkl"):
            evaluate(tmp_path / f"{name}.zip")


def test_a_model_may_have_a_higher_cap_only_if_it_stays_below_the_tasks():
    model = PPO("MlpPolicy", base(max_toll=20), device="cpu")
    torch.nn.init.zeros_(model.policy.action_net.weight)  # so it posts 10 everywhere
    assert evaluate(model, max_toll=11)["it"].tolls.max() == pytest.approx(10)
    with pytest.raises(tollgym.InputError, match="posts up to 10 where this task allows 9"):
        evaluate(model, max_toll=9)


def test_a_curriculum_is_left_out_of_the_score_and_goes_on_afterwards():
    class Curriculum(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"beta": 0.5})

    model = ppo(env := Curriculum(base()))
    with pytest.warns(tollgym.InputWarning, match="leaves out the beta"):
        assert_scores(model, own_rollout(base(), model))
    env.reset()
    assert env.unwrapped.beta == 0.5


def test_a_policy_sees_what_a_wrapper_writes_in_an_object_that_they_share():
    class Feed(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.shared = shared

        def observation(self, observation):
            self.shared["flows"] += 0.1 * observation[:18] * self.shared["draws"].random()
            return observation

    shared = {"flows": np.zeros(18), "draws": np.random.default_rng(0)}

    def policy(_):
        return np.tanh(shared["flows"]) - 1

    result = evaluate(policy, wrappers=Feed)
    assert not shared["flows"].any()  # and its generator is as it was, or the costs would differ
    assert result["it"].episode_costs.sum() == pytest.approx(own_rollout(Feed(base()), policy))


class Counting:
    def reset(self):
        self.day = 0

    def __call__(self, _):
        self.day += 1
        return np.full(18, self.day / 50 - 1)


def test_an_objects_reset_is_called_before_each_episode():
    alone = [evaluate(Counting(), seed=seed, episodes=1)["it"].episode_costs[0] for seed in (0, 1)]
    for policy in (Counting(), Counting().__call__):
        assert evaluate(policy, episodes=2)["it"].episode_costs.tolist() == alone
    needy = type("Needy", (Counting,), {"reset": lambda self, seed: None, "day": 0})()
    with pytest.raises(tollgym.InputError, match="reset needs arguments"):
        evaluate(needy)


def test_a_function_that_returns_predicts_pair_is_told_to_pass_the_model():
    rule = tollgym.MarginalPricing(base())
    assert evaluate(rule.predict)["it"].difference == 0
    with pytest.raises(tollgym.InputError, match="pass the model itself"):
        evaluate(lambda observation: rule.predict(observation))


def test_a_time_limit_that_a_library_puts_in_gymnasiums_place_is_harmless(monkeypatch):
    patched = type("PatchedTimeLimit", (W.TimeLimit,), {"__module__": "zoo"})
    monkeypatch.setattr(W, "TimeLimit", patched)
    assert isinstance(env := base(), patched)
    assert tollgym.evaluate(env, "marginal", episodes=1).days == DAYS
    assert len(evaluate(smoother(None), env, max_episode_steps=DAYS + 5)["it"].tolls) == DAYS + 6


def test_training_on_the_scored_episodes_is_noted_and_a_batchs_own_seed_prevents_it():
    for env in (V.DummyVecEnv([base] * 2), tollgym.SB3VecEnv(ID, 2)):
        model = trained(PPO, env)
        (note,) = evaluate(model).notes
        assert "trained on 2 of these episodes" in note
        assert not evaluate(model, seed=2).notes
    assert not evaluate(trained(PPO, tollgym.SB3VecEnv(ID, 2, seed=2**40))).notes


def test_a_model_keeps_each_action_with_its_price_in_whatever_order_the_prices_come():
    prices = {"a": {4: 1.0, 0: 0.5}, "b": {2: 2.0}}
    model = ppo(base(prices=prices))
    cost = own_rollout(base(prices=prices), model)
    for form in (model, model.policy):
        assert_scores(form, cost, prices={"b": {2: 2.0}, "a": {0: 0.5, 4: 1.0}})
    with pytest.raises(tollgym.InputError, match="trained with prices="):
        evaluate(model, prices={"b": {4: 1.0, 0: 0.5}, "a": {2: 2.0}})
