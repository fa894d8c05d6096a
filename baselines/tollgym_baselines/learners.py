"""From settings to a Stable-Baselines3 model, and from that model to a NumPy agent."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from tollgym.policies.agent import Agent, describe_environment
from tollgym.policies.graph.sb3 import GraphPolicy
from tollgym.tasks.model import Model
from tollgym_baselines.training_env import training_env

# Settings that are tollgym's own. All others go to SB3's constructor under their names.
_NOT_FOR_SB3 = (
    "action_mode", "steps", "num_envs", "episode_steps", "net_arch", "initial_action",
    "log_std_init", "action_noise", "learning_rate", "clip_reward", "scale_floor",
    "action_scale", "reward_offset", "action_days", "paired", "legs", "group", "offsets",
    "features", "validation_steps", "towns", "pool_validation_towns",
)  # fmt: skip
_ACTIVATIONS = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}


def make_learner(
    algo: str, model: Model | None, settings: dict[str, Any], seed: int, device: str = "cpu"
) -> Any:
    """An untrained model on a normalised batch of environments."""
    is_graph = algo == "ppo-graph"
    env = VecNormalize(
        training_env(model, settings),
        norm_obs=not is_graph,
        norm_reward=algo.startswith("ppo"),
        clip_reward=settings["clip_reward"],
        gamma=settings["gamma"],
        epsilon=settings.get("scale_floor", 0.01) ** 2,
    )
    keywords = {name: value for name, value in settings.items() if name not in _NOT_FOR_SB3}
    policy = GraphPolicy.keywords(model or env) if is_graph else {"net_arch": settings["net_arch"]}
    policy["optimizer_kwargs"] = {"fused": device.startswith(("cpu", "cuda"))}
    (size,) = env.action_space.shape or ()
    if algo.startswith("ppo"):
        policy["log_std_init"] = settings["log_std_init"]
    elif algo == "sac":
        keywords["target_entropy"] *= size
        keywords["ent_coef"] = f"auto_{settings['ent_coef']}"
    else:
        noise = np.full(size, settings["action_noise"])
        keywords["action_noise"] = NormalActionNoise(np.zeros(size), noise)
    kind: Any = {"ppo": PPO, "ppo-graph": PPO, "sac": SAC, "td3": TD3}[algo]
    network = GraphPolicy if is_graph else "MlpPolicy"
    learner = kind(network, env, policy_kwargs=policy, seed=seed, device=device, **keywords)
    learner.set_logger(Logger(None, []))  # SB3's own leaves a folder behind at each learn()

    # SB3 counts progress within one call of learn(), and a run here is many calls.
    def learning_rate(_: float) -> float:
        return settings["learning_rate"] * max(1 - learner.num_timesteps / settings["steps"], 0.02)

    learner.lr_schedule = learning_rate
    if not is_graph:
        _set_first_action(learner, settings)
    return learner


def _set_first_action(learner: Any, settings: dict[str, Any]) -> None:
    """Make the untrained policy play about `initial_action`, whatever it observes."""
    modules, _ = _actor(learner)
    last = [module for module in modules if isinstance(module, torch.nn.Linear)][-1]
    action = settings["initial_action"]
    with torch.no_grad():
        if isinstance(learner, PPO):
            last.bias.fill_(action)
            return
        # An actor would chase the slopes of an untrained critic, so those start flat too.
        for critic in learner.critic.q_networks:
            critic[-1].weight.mul_(0.01)
            critic[-1].bias.zero_()
        learner.critic_target.load_state_dict(learner.critic.state_dict())
        last.weight.mul_(0.01)
        last.bias.fill_(math.atanh(np.clip(action, -0.99, 0.99)))
        if isinstance(learner, SAC):
            spread: Any = learner.actor.log_std
            spread.weight.mul_(0.01)
            spread.bias.fill_(settings["log_std_init"])
        else:
            learner.actor_target.load_state_dict(learner.actor.state_dict())


def _actor(learner: Any) -> tuple[list[torch.nn.Module], str]:
    """The layers that give the deterministic action, and what bounds it at the end."""
    if isinstance(learner, PPO):
        return [*learner.policy.mlp_extractor.policy_net, learner.policy.action_net], "clip"
    if isinstance(learner, SAC):
        return [*learner.actor.latent_pi, learner.actor.mu], "tanh"
    return list(learner.actor.mu)[:-1], "tanh"


def export(learner: Any, model: Model | None, settings: dict[str, Any]) -> Agent:
    """The learner's deterministic policy, with its normalisation, as it is now."""
    if isinstance(learner.policy, GraphPolicy):
        return learner.policy.as_agent()
    assert model is not None
    normaliser = learner.get_vec_normalize_env()
    arrays = {
        "mean": normaliser.obs_rms.mean.copy(),
        "scale": np.sqrt(normaliser.obs_rms.var + normaliser.epsilon),
    }
    modules, squash = _actor(learner)
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    for number, layer in enumerate(layers):
        arrays[f"weight_{number}"] = layer.weight.detach().cpu().numpy().copy()
        arrays[f"bias_{number}"] = layer.bias.detach().cpu().numpy().copy()
    hidden = [_ACTIVATIONS[type(module)] for module in modules if module not in layers]
    shape = {
        "observation_clip": normaliser.clip_obs,
        "activations": [*hidden, squash],
        "action_scale": normaliser.venv.action_scale,
    }
    if settings.get("offsets"):  # one more layer turns an offset into a level
        rest, scale, _ = model.with_action_mode("offset").action_rule.by_price
        half = model.interface.max_toll / 2
        arrays[f"weight_{len(layers)}"] = np.diag(shape["action_scale"] * scale / half)
        arrays[f"bias_{len(layers)}"] = rest / half - 1
        shape |= {"activations": [*hidden, squash, "clip"], "action_scale": 1.0}
    return Agent(describe_environment(model) | shape, arrays)
