"""tollgym: a Gymnasium benchmark for learned road pricing.

Importing it registers the tasks. The names below are its whole public interface; the modules
that define them may move. Each loads on first use, so the import itself is quick.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from tollgym.support.errors import InputError, InputWarning
from tollgym.tasks.registry import register_tasks as _register_tasks

if TYPE_CHECKING:
    from tollgym.assignment.codag import CoDAG, build_codag
    from tollgym.assignment.costs import cost_to_go, potential
    from tollgym.assignment.equilibria import Assignment, equilibrium, social_optimum
    from tollgym.assignment.sensitivity import toll_sensitivity
    from tollgym.design.designer import design_tolls
    from tollgym.design.scheme import Scheme
    from tollgym.dynamics.continuous import flow_dynamics, toll_dynamics
    from tollgym.envs.differentiable import DifferentiableEnv as DifferentiableEnv
    from tollgym.envs.gradient import cost_gradient
    from tollgym.envs.parallel import ParallelTollEnv as ParallelTollEnv
    from tollgym.envs.sb3 import SB3VecEnv as SB3VecEnv
    from tollgym.envs.single import TollEnv
    from tollgym.envs.vector import TollVectorEnv
    from tollgym.evaluation.comparison import Comparison
    from tollgym.evaluation.evaluate import evaluate
    from tollgym.evaluation.scores import PolicyResult
    from tollgym.formats.load import load_network
    from tollgym.network.grid import grid_network
    from tollgym.network.latency import BPR, Affine
    from tollgym.network.network import Network
    from tollgym.network.town import town_network
    from tollgym.plots.days import plot_by_day
    from tollgym.plots.networks import plot_codag, plot_network
    from tollgym.policies.agent import load_agent
    from tollgym.policies.catalogue import make_policy
    from tollgym.policies.controller import Controller
    from tollgym.policies.delta import DeltaTolling
    from tollgym.policies.graph.sb3 import GraphPolicy as GraphPolicy
    from tollgym.policies.marginal import MarginalPricing
    from tollgym.reports.comparison_page import write_report
    from tollgym.reports.comparison_plots import plot_against_marginal, plot_costs, plot_scores

__version__ = "0.1.0"

# The names that only _HOMES lists are public too, but `import *` must not need their extras.
__all__ = [
    "BPR",
    "Affine",
    "Assignment",
    "CoDAG",
    "Comparison",
    "Controller",
    "DeltaTolling",
    "InputError",
    "InputWarning",
    "MarginalPricing",
    "Network",
    "PolicyResult",
    "Scheme",
    "TollEnv",
    "TollVectorEnv",
    "build_codag",
    "cost_gradient",
    "cost_to_go",
    "design_tolls",
    "equilibrium",
    "evaluate",
    "flow_dynamics",
    "grid_network",
    "load_agent",
    "load_network",
    "make_policy",
    "plot_against_marginal",
    "plot_by_day",
    "plot_codag",
    "plot_costs",
    "plot_network",
    "plot_scores",
    "potential",
    "social_optimum",
    "toll_dynamics",
    "toll_sensitivity",
    "town_network",
    "write_report",
]  # fmt: skip

_HOMES = {
    "assignment.codag": ("CoDAG", "build_codag"),
    "assignment.costs": ("cost_to_go", "potential"),
    "assignment.equilibria": ("Assignment", "equilibrium", "social_optimum"),
    "assignment.sensitivity": ("toll_sensitivity",),
    "design.designer": ("design_tolls",),
    "design.scheme": ("Scheme",),
    "dynamics.continuous": ("flow_dynamics", "toll_dynamics"),
    "envs.gradient": ("cost_gradient",),
    "envs.differentiable": ("DifferentiableEnv",),
    "envs.parallel": ("ParallelTollEnv",),
    "envs.sb3": ("SB3VecEnv",),
    "envs.single": ("TollEnv",),
    "envs.vector": ("TollVectorEnv",),
    "evaluation.comparison": ("Comparison",),
    "evaluation.evaluate": ("evaluate",),
    "reports.comparison_plots": ("plot_against_marginal", "plot_costs", "plot_scores"),
    "reports.comparison_page": ("write_report",),
    "evaluation.scores": ("PolicyResult",),
    "formats.load": ("load_network",),
    "network.grid": ("grid_network",),
    "network.latency": ("BPR", "Affine"),
    "network.network": ("Network",),
    "network.town": ("town_network",),
    "plots.days": ("plot_by_day",),
    "plots.networks": ("plot_codag", "plot_network"),
    "policies.agent": ("load_agent",),
    "policies.catalogue": ("make_policy",),
    "policies.controller": ("Controller",),
    "policies.delta": ("DeltaTolling",),
    "policies.graph.sb3": ("GraphPolicy",),
    "policies.marginal": ("MarginalPricing",),
}
# The library that each of the other names needs.
_NEEDS = {
    "DifferentiableEnv": "torch",
    "GraphPolicy": "stable_baselines3",
    "ParallelTollEnv": "pettingzoo",
    "SB3VecEnv": "stable_baselines3",
}

if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"tollgym.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'tollgym' has no attribute {name!r}")

    def __dir__() -> list[str]:
        # help() loads every name that is listed, and would fail on one whose extra is missing.
        usable = [name for name, library in _NEEDS.items() if importlib.util.find_spec(library)]
        return [*__all__, *usable, "__version__"]


_register_tasks()
