"""sb3-contrib's RecurrentPPO as a row of the study, behind the same wrappers as its PPO.

`tollgym train` has no such algorithm, and no such agent ships, since it needs PyTorch to run.
"""

import io
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from tollgym.evaluation.named_policies import NamedPolicy
from tollgym.support.arrays import Floats, Singles
from tollgym.support.files import write_file
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import TASKS
from tollgym.tasks.seeds import first_training_seed
from tollgym_baselines.jobs import Job
from tollgym_baselines.training_env import training_env
from tollgym_baselines.validation import validation_scorer

_FOR_SB3 = (
    "n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "ent_coef",
    "max_grad_norm",
)  # fmt: skip


class RecurrentAgent:
    """Plays single days, but acts as it trained: once a review, on that review's mean readings.

    Attributes:
        description: as an `Agent`'s, with the validation curve.
    """

    def __init__(self, model: Model, settings: dict[str, Any], seed: int) -> None:
        self._days, self._scale = settings["action_days"], settings["action_scale"]
        self._rest, self._unit, _ = model.with_action_mode("offset").action_rule.by_price
        self._half_toll = model.interface.max_toll / 2
        self.env = VecNormalize(
            training_env(model, settings),
            clip_reward=settings["clip_reward"],
            gamma=settings["gamma"],
            epsilon=settings["scale_floor"] ** 2,
        )
        shape = {name: settings[name] for name in ("net_arch", "log_std_init", "lstm_hidden_size")}
        how = {name: settings[name] for name in _FOR_SB3}
        self.sb3 = RecurrentPPO(
            "MlpLstmPolicy", self.env, policy_kwargs=shape, seed=seed, device="cpu", **how
        )
        self.sb3.set_logger(Logger(None, []))
        self.description: dict[str, Any] = {"training": {"curve": []}}

    def predict(
        self, observation: Floats, state: Any = None, episode_start: Any = None, **_: Any
    ) -> tuple[Singles, Any]:
        """The levels to post. All episodes of a batch must start together, as in `evaluate`."""
        is_first = state is None or np.any(episode_start)
        memory, seen, action = (None, [], None) if is_first else state
        seen = [*seen, np.array(observation)]
        if is_first or len(seen) == self._days:
            normalised = self.env.normalize_obs(np.mean(seen, axis=0))
            offset, memory = self.sb3.predict(normalised, memory, deterministic=True)
            tolls = self._rest + self._scale * self._unit * offset
            action, seen = (tolls / self._half_toll - 1).clip(-1, 1).astype(np.float32), []
        assert action is not None
        return action, (memory, seen, action)

    def stored(self) -> bytes:
        """The weights and the normalisation, as they are now."""
        moments, content = self.env.obs_rms, io.BytesIO()
        assert not isinstance(moments, dict)
        scales = torch.tensor(np.array([moments.mean, moments.var]))
        torch.save((self.sb3.policy.state_dict(), scales, self.description), content)
        return content.getvalue()

    def restore(self, content: bytes) -> None:
        """Take back what `stored` gave."""
        weights, scales, self.description = torch.load(io.BytesIO(content))
        self.sb3.policy.load_state_dict(weights)
        moments: Any = self.env.obs_rms
        moments.mean, moments.var = scales.numpy()


def train(job: Job, folder: Path) -> RecurrentAgent:
    """The agent that scored best on the validation seeds. A finished run is kept in `folder`."""
    torch.set_num_threads(1)
    model, settings, seed = make_model(**TASKS[job.task][1]), job.settings, job.seed
    assert settings is not None
    assert seed is not None
    agent, path = RecurrentAgent(model, settings, seed), folder / f"{settings['steps']}.pt"
    if path.exists():
        agent.restore(path.read_bytes())
        return agent
    sb3, steps, legs = agent.sb3, settings["steps"], settings["legs"]
    sb3.lr_schedule = lambda _: settings["learning_rate"] * max(1 - sb3.num_timesteps / steps, 0.02)
    scorer, named = validation_scorer(model, 32), NamedPolicy("agent", model, lambda _: agent)
    started, curve, best = time.process_time(), list[list[float]](), b""
    for leg in range(legs):
        agent.env.seed(first_training_seed(seed, leg))
        sb3.set_env(agent.env, force_reset=True)
        left = steps * (leg + 1) // legs - sb3.num_timesteps
        sb3.learn(left, reset_num_timesteps=False)
        score = scorer.score(named).score
        best = agent.stored() if all(score > earlier for *_, earlier in curve) else best
        curve.append([sb3.num_timesteps, round(time.process_time() - started, 1), score])
    agent.restore(best)
    agent.description = {"training": {"curve": curve}}
    write_file(path, agent.stored())
    return agent
