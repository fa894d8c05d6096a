"""`RandomTown-v0` in Stable-Baselines3's vector form. `SB3VecEnv` makes one."""

from typing import Any

from tollgym.envs.rendering import Renderer
from tollgym.envs.sb3 import SB3Form
from tollgym.tasks.registry import EPISODE_DAYS
from tollgym.towns.envs import OnTowns


class RandomTownSB3VecEnv(OnTowns, SB3Form):
    """Its arguments are those of `SB3VecEnv`, and of `RandomTownEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        seed: int | None = None,
        max_episode_steps: int | None = EPISODE_DAYS,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        Renderer(render_mode)  # refuses an unknown one
        super().__init__(
            num_envs, *self._open(num_envs, max_episode_steps, keywords), seed, render_mode
        )
