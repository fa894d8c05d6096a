"""Slow policies' episodes are shared between processes."""

import os

import gymnasium as gym
import numpy as np
import pytest

import tollgym
from tollgym.envs import deciding
from tollgym.support.workers import Worker

TASK, SHORT = "NineNodeBlind-v0", {"episodes": 3, "max_episode_steps": 12}


@pytest.fixture
def started(monkeypatch):
    """The workers that policies have been given."""
    workers = []

    def start(*arguments):
        workers.append(Worker(*arguments))
        return workers[-1]

    monkeypatch.setattr(deciding, "Worker", start)
    return workers


@pytest.mark.parametrize("name", ["adaptive", "mpc", "graph"])
def test_no_result_depends_on_the_number_of_workers(name, started):
    alone, shared = (tollgym.evaluate(TASK, name, workers=n, **SHORT)[name] for n in (1, 2))
    assert len(started) == 1
    np.testing.assert_array_equal(shared.episode_costs, alone.episode_costs)
    np.testing.assert_array_equal(shared.tolls, alone.tolls)


def test_a_controller_that_is_given_as_an_object_is_shared_too(started):
    mine = tollgym.make_policy("adaptive", gym.make(f"tollgym/{TASK}"))
    alone, shared = (tollgym.evaluate(TASK, {"a": mine}, workers=n, **SHORT)["a"] for n in (1, 2))
    assert len(started) == 1
    np.testing.assert_array_equal(shared.episode_costs, alone.episode_costs)


def test_by_default_only_long_work_is_shared(started, monkeypatch):
    monkeypatch.setattr("tollgym.envs.play.available_cores", lambda: 2)
    tollgym.evaluate(TASK, "adaptive", **SHORT)
    assert not started
    monkeypatch.setattr("tollgym.envs.play._ARC_DAYS_A_WORKER", 100)
    tollgym.evaluate(TASK, "adaptive", **SHORT)
    assert len(started) == 1


def test_quick_policies_and_a_users_own_stay_in_this_process(started):
    class Mine(tollgym.Controller):
        is_slow = True

        def tolls(self, readings):
            return readings.flows / 50

    tollgym.evaluate(TASK, [Mine, "delta"], workers=2, **SHORT)
    assert not started


def test_a_worker_that_dies_is_reported(monkeypatch):
    monkeypatch.setattr(deciding, "Worker", lambda ended, *_: Worker(ended, os._exit, 3))
    with pytest.raises(tollgym.InputError, match=r"'adaptive'.*ended with code 3.*workers=1"):
        tollgym.evaluate(TASK, "adaptive", workers=2, **SHORT)
