import importlib
import json

import numpy as np
import pytest

import tollgym
from helpers import cli
from tollgym.evaluation.scores import ratio_interval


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
    towns = [tollgym.evaluate("Town-v0", Mine, town=n, **how)["Mine"] for n in (0, 1, 3)]
    scores = [town.score for town in towns]
    assert suite.time_saved == pytest.approx(np.mean([town.time_saved for town in towns]))
    assert suite.score == pytest.approx(np.mean(scores))
    _, *interval = ratio_interval(np.array(scores), np.ones(3))
    assert [suite.score_low, suite.score_high] == pytest.approx(interval)


def test_the_command_gives_each_town_and_a_report(tmp_path):
    flags = ["--episodes", 1, "--max-episode-steps", 10, "--policies", "static", "--json"]
    printed = json.loads(cli("compare", "towns", *flags, "--report", tmp_path / "r.html").stdout)
    assert [town["environment"]["network"] for town in printed["towns"]][1:] == ["town-1", "town-3"]
    assert "over towns" in (tmp_path / "r.html").read_text("utf-8")


def test_the_suite_is_no_single_network():
    assert "is many networks" in cli("solve", "towns").stderr
    with pytest.raises(tollgym.InputError, match="takes no town"):
        tollgym.evaluate("towns", town=3)
