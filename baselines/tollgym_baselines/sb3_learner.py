"""A Stable-Baselines3 model as a run's `Learner`."""

from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.utils import set_random_seed

from tollgym.policies.agent import Agent
from tollgym.policies.graph.link_inputs import FEATURES
from tollgym.policies.graph.torch_ops import load_arrays
from tollgym.support.memory import check_memory
from tollgym.tasks.model import Model
from tollgym.towns.observations import COLUMNS, MOST_LINKS
from tollgym_baselines.learners import export, make_learner

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_MOMENTS = ("mean", "var", "count")


class SB3Learner:
    """Its state is the model, its optimisers, its normalisation and its replay buffer."""

    def __init__(
        self,
        algo: str,
        model: Model | None,
        settings: dict[str, Any],
        seed: int,
        start: Agent | None,
        device: str,
    ) -> None:
        row = 8 * COLUMNS * MOST_LINKS
        if model:
            blocks = model.interface.blocks + FEATURES * settings.get("features", False)
            row = 4 * (2 * blocks * model.world.rules.links + len(model.interface.prices))
        for name in settings.keys() & {"buffer_size", "n_steps", "batch_size"}:
            rows = settings[name] * (settings["num_envs"] if name == "n_steps" else 1)
            check_memory(rows * row, f"{name}={settings[name]}")
        self._model, self._sb3 = model, make_learner(algo, model, settings, seed, device)
        self._settings = settings
        if start:
            load_arrays(self._sb3.policy.mlp_extractor.weights, start.arrays)
        episodes = min(settings["num_envs"] * settings["episode_steps"], settings["steps"])
        self.unit = settings["num_envs"] * settings.get("n_steps", 0) or episodes

    @property
    def steps(self) -> int:
        return self._sb3.num_timesteps

    def run_leg(self, first_seed: int, steps: int, advance: Callable[[float], None]) -> None:
        def on_step(*_: Any) -> bool:
            advance(sb3.n_envs)
            return True

        sb3 = self._sb3
        library_seed = first_seed % 4_294_967_291  # NumPy's global generator takes 32 bits
        set_random_seed(library_seed)
        sb3.action_space.seed(library_seed)
        sb3.env.seed(first_seed)
        sb3.set_env(sb3.env, force_reset=True)
        sb3.learn(steps, callback=on_step, log_interval=None, reset_num_timesteps=False)

    def export(self) -> Agent:
        return export(self._sb3, self._model, self._settings)

    def figures(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._sb3.logger.name_to_value.items()}

    def state(self) -> dict[str, Any]:
        sb3, stored = self._sb3, None
        if (replay := getattr(sb3, "replay_buffer", None)) is not None:
            stored = {
                name: torch.from_numpy(getattr(replay, name)[: replay.size()]) for name in _REPLAY
            } | {"position": replay.pos, "full": replay.full}
        return {
            "steps": sb3.num_timesteps,
            "updates": sb3._n_updates,
            "parameters": sb3.get_parameters(),
            "log_ent_coef": getattr(sb3, "log_ent_coef", None),
            "moments": [
                [torch.tensor(getattr(moments, name), dtype=torch.float64) for name in _MOMENTS]
                for moments in self._moments()
            ],
            "replay": stored,
        }

    def restore(self, state: dict[str, Any]) -> None:
        sb3 = self._sb3
        sb3.set_parameters(state["parameters"])
        sb3.num_timesteps, sb3._n_updates = state["steps"], state["updates"]
        if state["log_ent_coef"] is not None:
            sb3.log_ent_coef.data.copy_(state["log_ent_coef"])
        for moments, stored in zip(self._moments(), state["moments"], strict=True):
            moments.mean, moments.var, moments.count = (tensor.numpy()[()] for tensor in stored)
        if stored := state["replay"]:
            replay = sb3.replay_buffer
            replay.pos, replay.full = stored["position"], stored["full"]
            for name in _REPLAY:
                getattr(replay, name)[: replay.size()] = stored[name].numpy()

    def _moments(self) -> list[Any]:
        normaliser = self._sb3.get_vec_normalize_env()
        return [*([normaliser.obs_rms] if normaliser.norm_obs else []), normaliser.ret_rms]
