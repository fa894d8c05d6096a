"""The path by which the spec of `UXsim-v0`, and results stored from it, name its simulator."""

from tollgym.simulators.uxsim import UXsim as UXsim
