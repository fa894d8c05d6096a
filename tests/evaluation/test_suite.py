import importlib
import json

import numpy as np
import pytest

import tollgym
from helpers import cli
from tollgym.scores.statistics import ratio_interval
from tollgym.tasks import seeds
from tollgym.tasks.registry import SUITE_TOWNS


@pytest.fixture(autouse=True)
def three_towns(monkeypatch):
    monkeypatch.setattr(
        importlib.import_module("tollgym.evaluation.evaluate"), "SUITE_TOWNS", [0, 1, 3]
    )


def test_the_suites_score_is_the_mean_over_towns_and_a_class_is_made_for_each():
    met = []

    class Mine(tollgym.MarginalPricing):
        def __init__(self, env):
            super().__init__(env, 0.1)
            met.append(env.network.name)

    how = {"episodes": 2, "max_episode_steps": 15}
    suite = tollgym.evaluate("towns", [Mine], **how)["Mine"]
    assert met == ["town-0", "town-1", "town-3"]
    towns = [
        tollgym.evaluate("Town-v0", Mine, town=n, seed=n * 10**8, **how)["Mine"] for n in (0, 1, 3)
    ]
    scores = [town.score for town in towns]
    assert suite.time_saved == pytest.approx(np.mean([town.time_saved for town in towns]))
    assert suite.score == pytest.approx(np.mean(scores))
    _, *interval = ratio_interval(np.array(scores), np.ones(3))
    assert [suite.score_low, suite.score_high] == pytest.approx(interval)


@pytest.mark.parametrize("seed", [0, 1_000_000, 2**31, seeds.MAX_EVALUATION_SEED])
def test_no_two_towns_share_a_seed_and_none_reaches_those_of_validation(seed):
    firsts = sorted(seeds.first_town_seed(seed, town) for town in SUITE_TOWNS)
    assert min(np.diff(firsts)) >= seeds.MAX_EPISODES
    assert 0 <= firsts[0] < firsts[-1] <= seeds.MAX_EVALUATION_SEED
    assert firsts[-1] + seeds.MAX_EPISODES < seeds.FIRST_VALIDATION_SEED


def test_a_towns_first_episodes_do_not_depend_on_how_many_are_played():
    few, many = (
        tollgym.evaluate("towns", "none", episodes=n, seed=5, max_episode_steps=5) for n in (1, 3)
    )
    assert (few.seed, [town.seed for town in few.towns]) == (5, [5, 100_000_005, 300_000_005])
    for short, long in zip(few.towns, many.towns, strict=True):
        assert short.untolled.episode_costs[0] == long.untolled.episode_costs[0]


def test_the_command_gives_each_town_and_a_report(tmp_path):
    flags = ["--episodes", 1, "--max-episode-steps", 10, "--policies", "static", "--json"]
    printed = json.loads(cli("compare", "towns", *flags, "--report", tmp_path / "r.html").stdout)
    assert [town["environment"]["network"] for town in printed["towns"]][1:] == ["town-1", "town-3"]
    assert "over towns" in (tmp_path / "r.html").read_text("utf-8")


def test_the_suite_is_no_single_network():
    assert "is many networks" in cli("solve", "towns").stderr
    with pytest.raises(tollgym.InputError, match="takes no town"):
        tollgym.evaluate("towns", town=3)
