"""`graph`'s network as a policy class for Stable-Baselines3."""

from typing import TYPE_CHECKING, Any

from gymnasium.spaces import Dict, flatdim

from tollgym.envs.base import model_of
from tollgym.policies.agent import GraphAgent, graph_agent
from tollgym.policies.graph.link_inputs import FEATURES, first_memory
from tollgym.policies.graph.network import (
    LAYERS,
    forward_pass,
    from_features,
    next_tolls,
    without_hidden_state,
)
from tollgym.policies.graph.nominal_facts import NominalFacts, from_columns
from tollgym.policies.graph.policy import facts_of
from tollgym.support.errors import InputError, require
from tollgym.tasks.interface import MARK

if not TYPE_CHECKING:
    require("stable_baselines3", "rl")
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from tollgym.policies.graph.torch_ops import TorchOps, as_arrays, first_weights

_FIRST_LOG_SPREAD = -2.0  # of exploration, in a link's own unit of toll


def _has_features(facts: NominalFacts, size: int) -> bool:
    """Whether observations of this size come from `LinkFeatures`."""
    return size > FEATURES * len(facts.priors.power)


class _Actor(torch.nn.Module):
    """Takes the place of SB3's `MlpExtractor`, and gives the mean action and the value."""

    def __init__(self, city: NominalFacts | None, actions: int) -> None:
        super().__init__()
        width = LAYERS["second"][0]
        self.city, self.latent_dim_pi, self.latent_dim_vf = city, actions, 1
        self.weights = first_weights(int(torch.randint(2**31, ())))
        self.link_value = torch.nn.Sequential(
            torch.nn.Linear(width, width), torch.nn.Tanh(), torch.nn.Linear(width, 1)
        )

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        if self.city is None:
            return self._on_towns(observations)
        ops = TorchOps(observations)
        city = ops.facts(self.city)
        if _has_features(city, observations.shape[-1]):
            features = observations[:, -FEATURES * len(city.priors.power) :]
            by_link = features.reshape(len(features), -1, FEATURES)
            wanted, last = from_features(ops, self.weights, city, by_link)
        else:
            memory = first_memory(ops, city, observations)
            wanted, last, _ = forward_pass(ops, self.weights, city, observations, memory)
        # Values have large errors, which would swamp what the actor learns in the shared layers.
        values = self.link_value(last.detach()).sum(dim=1) / len(city.priors.power) ** 0.5
        return 2 * next_tolls(ops, city, observations, wanted) - 1, values

    def _on_towns(self, observations: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """Each action comes with its link's unit and its mask, which exploration needs."""
        is_link = observations["mask"] > 0
        columns, (rows, _) = observations["links"][is_link], torch.where(is_link)
        facts, ops = from_columns(columns[:, FEATURES:]), TorchOps(columns)
        wanted, last = from_features(ops, self.weights, facts, columns[:, :FEATURES])
        actions = columns.new_tensor([0.0, 1.0]).repeat(*is_link.shape, 1)
        actions[is_link] = torch.stack([2 * ops.bounded(wanted) - 1, 2 / facts.links.per_toll], -1)
        values = columns.new_zeros(len(is_link), 1).index_add(
            0, rows, self.link_value(last.detach())
        )
        return torch.cat([actions, is_link[..., None]], -1), values / is_link.sum(
            1, keepdim=True
        ).sqrt()

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self(observations)[1]


class _AsItIs(BaseFeaturesExtractor):
    """Hands on a dictionary of observations."""

    def __init__(self, observation_space: Any) -> None:
        super().__init__(observation_space, 1)

    def forward(self, observations: Any) -> Any:
        return observations


def _check_level(mode: str) -> None:
    if mode != "level":
        raise InputError(f'GraphPolicy needs action_mode="level"; got {mode!r}')


class GraphPolicy(ActorCriticPolicy):
    """A policy for PPO or A2C whose weights all links share, so it has as many on any network.

    It is `graph`'s network without its hidden state, and starts as `static`. Behind `LinkFeatures`
    it works on those features, and otherwise on today's readings alone. It needs the level mode,
    and observations that are not normalised. Exploration is in each link's own unit of toll.
    On RandomTown-v0 it needs no wrapper and no `city`. `evaluate` scores it on any network.

    Args:
        city: the facts of the nominal network, which `GraphPolicy.keywords(env)` supplies.
        *arguments, **keywords: those of SB3's `ActorCriticPolicy`, which the algorithm passes.

    Attributes:
        predict: maps observations to (actions, state), like any policy of Stable-Baselines3.

    Example:
        >>> from stable_baselines3 import PPO
        >>> env = tollgym.SB3VecEnv("tollgym/Braess-v0")
        >>> model = PPO(tollgym.GraphPolicy, env, policy_kwargs=tollgym.GraphPolicy.keywords(env))
        >>> model.predict(env.reset())[0].shape
        (1, 5)
    """

    def __init__(self, *arguments: Any, city: NominalFacts | None = None, **keywords: Any) -> None:
        if city is None:
            named = (keywords.get(name) for name in ("observation_space", "action_space"))
            observations, actions = arguments[:2] or named
            if not isinstance(observations, Dict):
                raise InputError("GraphPolicy needs policy_kwargs=GraphPolicy.keywords(env)")
            _check_level(getattr(actions, MARK, {}).get("action_mode", "level"))
            keywords |= {"features_extractor_class": _AsItIs, "normalize_images": False}
        self._facts = city
        keywords.setdefault("log_std_init", _FIRST_LOG_SPREAD)
        super().__init__(*arguments, **keywords)

    @staticmethod
    def keywords(env: Any) -> dict[str, Any]:
        """Describe an environment's nominal network to the policy.

        Args:
            env: the tollgym environment that it will train in.

        Returns:
            The `policy_kwargs` for PPO or A2C.
        """
        if getattr(env, "norm_obs", False):
            raise InputError("GraphPolicy scales its own inputs: use VecNormalize(norm_obs=False)")
        if isinstance(getattr(env, "observation_space", None), Dict):
            return {}  # each observation has its town's facts
        _check_level(model_of(env).action_mode)
        return {"city": facts_of(model_of(env))}

    def as_agent(self) -> GraphAgent:
        """The deterministic policy, which `evaluate` takes on any network.

        Returns:
            An agent like those of `load_agent`.
        """
        weights = as_arrays(self.mlp_extractor.weights)
        if self._facts is None or _has_features(self._facts, flatdim(self.observation_space)):
            return graph_agent(without_hidden_state(weights), remembers=True)
        return graph_agent(weights, remembers=False)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor: Any = _Actor(self._facts, flatdim(self.action_space))
        self.action_net: Any = torch.nn.Identity()
        self.value_net: Any = torch.nn.Identity()
        self.log_std = torch.nn.Parameter(torch.tensor(float(self.log_std_init)))
        optimiser: Any = self.optimizer_class
        self.optimizer = optimiser(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        if self._facts is None:
            means, units, is_link = latent_pi.unbind(-1)
            return self.action_dist.proba_distribution(means, is_link * self.log_std + units.log())
        units = latent_pi.new_tensor(2 / self._facts.links.per_toll[self._facts.tollable])
        return self.action_dist.proba_distribution(latent_pi, self.log_std + units.log())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"city": self._facts}
