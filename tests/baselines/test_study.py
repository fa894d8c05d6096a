"""The published study is whole, is what today's code gives, and is what the pages show."""

import subprocess
import sys
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest

import replay
import tollgym
from helpers import published
from publish import STUDY, pages
from study_plan import CASES, FIRST, FIRST_AGENTS, SECOND_SEED, jobs_at
from tollgym.policies.catalogue import AGENTS, CONTROLLERS, GRAPH, shipped_agents
from tollgym.scores.statistics import ratio_interval
from tollgym.tasks.registry import PAPER_TASKS, SUITE, TASKS, UXSIM
from tollgym.tasks.seeds import first_town_seed
from tollgym_baselines.study_file import read_study
from tollgym_baselines.sweep import plan_jobs

# The tasks on Sioux Falls warn of this limit, which docs/tasks.md states.
pytestmark = pytest.mark.filterwarnings("ignore:.*routes outside the efficient set")

STUDIED = [task for task in CASES if task in TASKS]


@pytest.mark.parametrize("seed", [0, SECOND_SEED])
def test_every_planned_row_is_published_with_todays_settings(seed):
    rows = [row["job"] for row in read_study(STUDY)[seed] if row["error"] is None]
    planned = [job for case in CASES for job in jobs_at(case, seed > 0)]
    assert [job.folder for job in planned if asdict(job) not in rows] == []


def test_the_sweeps_of_the_first_tasks_are_published_with_todays_settings():
    sweeps = [(FIRST, "ppo", 5), (FIRST, "sac", 3), (list(FIRST)[:3], "td3", 3)]
    controllers = [name for name in CONTROLLERS if name not in ("cautious", "speed-bands")]
    for tasks, algo, seeds in sweeps:
        for job in plan_jobs(list(tasks), [algo], controllers, seeds, 32, {}):
            jobs = [row["job"] for row in published()[job.task][job.policy].results]
            assert (job.seed, job.settings) in [(each["seed"], each["settings"]) for each in jobs]


def shipped_run(task, name):
    return replay.shipped_run(task, name, published()[task][name])


def check_replay(case, names, episodes, seed=0):
    rows = {name: published(seed)[case][name] for name in names}
    assert replay.disagreements(case, rows, episodes, seed) == {}


def test_a_replay_notices_a_row_of_another_policy():
    case = "tollgym/NineNodeShocks-v0"
    assert list(replay.disagreements(case, {"static": published()[case]["delta"]})) == ["static"]


@pytest.mark.parametrize("seed", [0, SECOND_SEED])
@pytest.mark.parametrize("task", STUDIED)
def test_shipped_policies_save_what_is_published(task, seed):
    planned = {job.policy for job in jobs_at(task, seed > 0)}
    names = [name for name in ("marginal", "static", GRAPH, *AGENTS) if name in planned]
    slow = [name for name in names if name == GRAPH or name in CASES[task].slow]
    check_replay(task, [name for name in names if name not in slow], 3, seed)
    if not seed:
        check_replay(task, slow, 1)


@pytest.mark.parametrize(
    ("case", "names"),
    [
        ("tollgym/NineNodeRoadworks-v0", "marginal-tuned delta cautious adaptive mpc planner"),
        ("tollgym/SiouxFallsUncertain-v0", "mpc"),
        ("tollgym/NineNodeRogue-v0", "delta-enhanced robust"),
        ("tollgym/SiouxFallsCordon-v0", "speed-bands"),
        (UXSIM, "marginal"),
        ("world queues", "cautious"),
        ("NineNodeGantries-v0, max_change=0.02", "cycle"),
    ],
)
def test_every_controller_saves_what_is_published(case, names):
    check_replay(case, names.split(), 1)


def test_a_town_saves_what_is_published():
    names, town = ["static", GRAPH], 8
    comparison = tollgym.evaluate(
        "Town-v0", names, town=town, episodes=1, seed=first_town_seed(0, town)
    )
    for name in names:
        saved = comparison.untolled.episode_costs - comparison[name].episode_costs
        assert saved == pytest.approx(shipped_run(SUITE, name)["savings"][0][town], rel=1e-3)


@pytest.mark.parametrize(
    ("task", "name"),
    [(task, name) for task in FIRST for name in FIRST_AGENTS]
    + [(task, name) for task in PAPER_TASKS for name in AGENTS],
)
def test_a_shipped_agent_is_the_median_of_at_least_three_runs(task, name):
    episodes = 32 if task in FIRST else 512
    rows = sorted(published()[task][name].results, key=lambda row: sum(row["savings"][:episodes]))
    assert len(rows) >= 3
    assert shipped_run(task, name)["job"] == rows[len(rows) // 2]["job"]


def test_compare_shows_a_tasks_agents_without_pytorch():
    program = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "from tollgym.cli.main import main\n"
        "main(['compare', 'NineNodeRoadworks-v0', '--episodes', '1'])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert set(AGENTS) <= {line.split()[0] for line in printed.splitlines() if line.strip()}


def test_no_other_tasks_agent_stands_in_for_one_of_another_mode():
    env = gym.make("tollgym/SiouxFallsBlind-v0", action_mode="residual")
    with pytest.raises(tollgym.InputError, match="made for action_mode='level'"):
        tollgym.make_policy("ppo", env)


@pytest.mark.parametrize("feature", ["Shocks", "Blind", "Rogue"])
def test_the_harder_first_tasks_leave_a_tenth_above_tuned_marginal_pricing(feature):
    rows = published()[f"tollgym/NineNode{feature}-v0"]
    assert rows["planner"].lead_over(rows["marginal-tuned"]).value >= 0.10


@pytest.mark.parametrize("task", [*list(FIRST)[6:], *PAPER_TASKS])
def test_intervals_from_16_episodes_cover_the_figures_of_512(task):
    rows, random = published()[task], np.random.default_rng(0)
    possible = np.array(rows["marginal"].results[0]["possible_savings"])
    marginal = np.array(rows["marginal"].results[0]["savings"])
    covered = []
    for name in ("static", "delta", "notices"):
        over_none = np.array(rows[name].results[0]["savings"])
        for savings in (over_none, over_none - marginal):
            for sample in random.integers(512, size=(500, 16)):
                _, low, high = ratio_interval(savings[sample], possible[sample])
                covered.append(low <= savings.sum() / possible.sum() <= high)
    assert 0.935 < np.mean(covered) < 0.98


def test_the_pages_tables_are_made_from_the_published_rows():
    for page, text in pages(read_study(STUDY)).items():
        assert "| task " in text or "| case " in text
        assert page.read_text("utf-8") == text


def test_the_shipped_agents_take_under_5_mb():
    assert 0 < sum(path.stat().st_size for path in shipped_agents().glob("*/*/*")) < 5e6
