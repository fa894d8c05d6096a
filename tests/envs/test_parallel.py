import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import tollgym
from helpers import TASK_IDS, make


@pytest.mark.parametrize("task", TASK_IDS)
def test_pettingzoos_api_and_seed_tests_pass(task):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "reset ignores the option 'options'")  # theirs
        parallel_api_test(tollgym.ParallelTollEnv(task, max_cycles=20), num_cycles=30)
        parallel_seed_test(lambda: tollgym.ParallelTollEnv(task, max_cycles=20), num_cycles=30)


def test_agents_see_their_own_link_and_share_the_single_environments_reward():
    agents, single = tollgym.ParallelTollEnv("NineNodeGantries-v0"), make("NineNodeGantries")
    agents.reset(seed=1)
    single.reset(seed=1)
    assert agents.agents == ["link_2", "link_5", "link_10", "link_11"]
    for action in np.random.default_rng(0).uniform(-1, 1, (5, 4)):
        seen, rewards, *_ = agents.step(dict(zip(agents.agents, action[:, None], strict=True)))
        observation, reward, *_ = single.step(action)
        assert set(rewards.values()) == {reward}
        np.testing.assert_array_equal(seen["link_5"], observation[[5, 23, 41]])
        np.testing.assert_array_equal(agents.state(), observation)


def test_a_missing_agent_is_named():
    env = tollgym.ParallelTollEnv("Braess-v0", tollable=[0, 3])
    env.reset()
    with pytest.raises(tollgym.InputError, match="link_3"):
        env.step({"link_0": [0.0]})
