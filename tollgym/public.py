"""The whole public interface, listed once.

Type checkers follow these imports. `tollgym/__init__.py` only reads them, and loads each name on
first use, so that importing tollgym is quick and needs no extra.
"""

from tollgym.appraisal.appraise import appraise as appraise
from tollgym.appraisal.calibrate import calibrate as calibrate
from tollgym.appraisal.design import design_tolls as design_tolls
from tollgym.assignment.codag import CoDAG as CoDAG
from tollgym.assignment.codag import build_codag as build_codag
from tollgym.assignment.costs import cost_to_go as cost_to_go
from tollgym.assignment.costs import potential as potential
from tollgym.assignment.equilibria import Assignment as Assignment
from tollgym.assignment.equilibria import equilibrium as equilibrium
from tollgym.assignment.equilibria import social_optimum as social_optimum
from tollgym.assignment.sensitivity import toll_sensitivity as toll_sensitivity
from tollgym.dynamics.continuous import flow_dynamics as flow_dynamics
from tollgym.dynamics.continuous import toll_dynamics as toll_dynamics
from tollgym.envs.differentiable import DifferentiableEnv as DifferentiableEnv
from tollgym.envs.gradient import cost_gradient as cost_gradient
from tollgym.envs.parallel import ParallelTollEnv as ParallelTollEnv
from tollgym.envs.sb3 import SB3VecEnv as SB3VecEnv
from tollgym.envs.shared_episodes import SharedEpisodes as SharedEpisodes
from tollgym.envs.single import TollEnv as TollEnv
from tollgym.envs.vector import TollVectorEnv as TollVectorEnv
from tollgym.evaluation.evaluate import evaluate as evaluate
from tollgym.formats.schemes.cordons import cordon as cordon
from tollgym.formats.with_periods import with_periods as with_periods
from tollgym.network.grid import grid_network as grid_network
from tollgym.network.latency import BPR as BPR
from tollgym.network.latency import Affine as Affine
from tollgym.network.network import Network as Network
from tollgym.network.town import town_network as town_network
from tollgym.plots.days import plot_by_day as plot_by_day
from tollgym.plots.networks import plot_codag as plot_codag
from tollgym.plots.networks import plot_network as plot_network
from tollgym.policies.agent import load_agent as load_agent
from tollgym.policies.catalogue import make_policy as make_policy
from tollgym.policies.controller import Controller as Controller
from tollgym.policies.delta import DeltaTolling as DeltaTolling
from tollgym.policies.graph.sb3 import GraphPolicy as GraphPolicy
from tollgym.policies.graph.sb3_features import LinkFeatures as LinkFeatures
from tollgym.policies.marginal import MarginalPricing as MarginalPricing
from tollgym.reports.calibration import Calibration as Calibration
from tollgym.reports.comparison import Comparison as Comparison
from tollgym.reports.comparison_page import write_report as write_report
from tollgym.reports.comparison_plots import plot_against_marginal as plot_against_marginal
from tollgym.reports.comparison_plots import plot_costs as plot_costs
from tollgym.reports.comparison_plots import plot_scores as plot_scores
from tollgym.reports.scheme import Scheme as Scheme
from tollgym.scores.policy_result import PolicyResult as PolicyResult
from tollgym.simulators.protocol import Simulator as Simulator
from tollgym.support.errors import InputError as InputError
from tollgym.support.errors import InputWarning as InputWarning
from tollgym.tasks.load import load_network as load_network
from tollgym.towns.envs import RandomTownEnv as RandomTownEnv
