import gymnasium as gym
import numpy as np

from tollgym.assignment import response
from tollgym.engine import cells, precompile
from tollgym.tasks.keywords import make_model


def test_what_is_compiled_ahead_is_what_a_batch_and_graph_need():
    gym.make_vec("tollgym/FiveNode-v0", 8).reset(seed=0)
    assert precompile.compile_step() is cells._steps[8, np.float32]

    world = make_model("five-node").world
    shares, inflow = np.ones(world.codag.num_arcs), np.ones(world.codag.num_nodes)
    routes = response.Routes(world.rules.wiring, shares, inflow, np.zeros(0))
    response.flow_response(routes, np.ones((1, world.rules.links, response.CHANNELS)))
    known = list(response._respond_to_all.signatures)
    precompile.compile_response()
    assert response._respond_to_all.signatures == known
