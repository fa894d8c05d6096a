"""The published study is whole, is what today's code gives, and is what the pages show."""

from dataclasses import asdict

import numpy as np
import pytest

import tollgym
from helpers import published
from publish import STUDY, pages
from study_plan import CASES, FIRST, FOR_A_PAPER, SECOND_SEED, jobs_at
from tollgym.evaluation.scores import ratio_interval
from tollgym.policies.catalogue import AGENTS, CONTROLLERS, shipped_agents
from tollgym.tasks.registry import SUITE, TASKS, short_name
from tollgym_baselines.study_file import read_study
from tollgym_baselines.sweep import plan_jobs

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


@pytest.mark.parametrize("seed", [0, SECOND_SEED])
@pytest.mark.parametrize("task", STUDIED)
def test_shipped_policies_save_what_is_published(task, seed):
    names = ["marginal", "static", "graph-v1", *(AGENTS if task in FIRST else ())]
    comparison = tollgym.evaluate(task, names, episodes=3, seed=seed)
    for name in names:
        rows = published(seed)[task][name].results
        row = max(rows, key=lambda row: name in AGENTS and is_shipped(row))
        excess = comparison[name].episode_costs - comparison.least_daily_costs.sum()
        recorded = np.subtract(row["possible_savings"][:3], row["savings"][:3])
        assert excess.mean() == pytest.approx(recorded.mean(), rel=1e-3)


def is_shipped(row):
    job = row["job"]
    agent = tollgym.load_agent(shipped_agents() / short_name(job["task"]) / job["policy"])
    return agent.description["training"]["seed"] == job["seed"]


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("task", FIRST)
def test_a_shipped_agent_is_the_median_run(task, name):
    rows = sorted(published()[task][name].results, key=lambda row: sum(row["savings"][:32]))
    assert is_shipped(rows[len(rows) // 2])


@pytest.mark.parametrize("feature", ["Shocks", "Blind", "Rogue"])
def test_the_harder_first_tasks_leave_a_tenth_above_tuned_marginal_pricing(feature):
    rows = published()[f"tollgym/NineNode{feature}-v0"]
    assert rows["planner"].lead_over(rows["marginal-tuned"]).value >= 0.10


@pytest.mark.parametrize("task", [*list(FIRST)[6:], *(t for t in FOR_A_PAPER if t != SUITE)])
def test_intervals_from_16_episodes_cover_the_figures_of_512(task):
    rows, random = published()[task], np.random.default_rng(0)
    possible = np.array(rows["marginal"].results[0]["possible_savings"])
    marginal = np.array(rows["marginal"].results[0]["savings"])
    covered = []
    for name in ("static", "delta", "graph-v1"):
        over_none = np.array(rows[name].results[0]["savings"])
        for savings in (over_none, over_none - marginal):
            for sample in random.integers(512, size=(500, 16)):
                _, low, high = ratio_interval(savings[sample], possible[sample])
                covered.append(low <= savings.sum() / possible.sum() <= high)
    assert 0.935 < np.mean(covered) < 0.98


def test_the_pages_tables_are_made_from_the_published_rows():
    for page, text in pages(read_study(STUDY)).items():
        assert "| task " in text or "| policy " in text
        assert page.read_text("utf-8") == text


def test_the_shipped_agents_take_under_5_mb():
    assert 0 < sum(path.stat().st_size for path in shipped_agents().glob("*/*/*")) < 5e6
