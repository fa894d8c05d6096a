"""The published study is whole, and is what the shipped agents and tables say it is."""

import runpy
from dataclasses import asdict
from pathlib import Path

import pytest

import tollgym
from tollgym.policies.catalogue import AGENTS, shipped_agents
from tollgym.tasks.registry import FIRST_TASKS, short_name
from tollgym_baselines.results import group, read_results
from tollgym_baselines.sweep import plan_jobs
from tollgym_baselines.tables import all_tables

BASELINES = Path(__file__).parents[2] / "baselines"
STUDIED = runpy.run_path(str(BASELINES / "study.py"))["CONTROLLERS"]


@pytest.fixture(scope="module")
def results():
    return read_results(BASELINES / "results")


def test_every_planned_run_has_a_result_with_todays_settings(results):
    planned = [
        *plan_jobs(FIRST_TASKS, ["ppo"], STUDIED, 5, 32, {}),
        *plan_jobs(FIRST_TASKS, ["sac"], STUDIED, 3, 32, {}),
        *plan_jobs(["FiveNode-v0", "Braess-v0", "NineNode-v0"], ["td3"], STUDIED, 3, 32, {}),
    ]
    finished = [result["job"] for result in results if result["error"] is None]
    assert [job.folder for job in planned if asdict(job) not in finished] == []
    assert len(finished) == len(results) == len({job.folder for job in planned})


@pytest.mark.parametrize("task", FIRST_TASKS)
def test_shipped_agents_are_the_median_runs_and_score_as_recorded(task, results):
    recorded = group(results)[task]
    comparison = tollgym.evaluate(
        task, [*AGENTS, "marginal", "marginal-tuned", "static"], episodes=32
    )
    for policy in comparison.policies:
        assert policy.score == pytest.approx(
            recorded[policy.name].median["figures"]["score"], abs=1e-4
        )
    for name in AGENTS:
        training = tollgym.load_agent(shipped_agents() / short_name(task) / name).description[
            "training"
        ]
        assert training["seed"] == recorded[name].median["job"]["seed"]
    assert max(comparison[name].score for name in AGENTS) >= comparison["marginal"].score


@pytest.mark.parametrize("task", FIRST_TASKS)
def test_the_planner_leads_every_run_of_the_study(task, results):
    recorded = group(results)[task]
    best = max(runs.figure("score").max() for runs in recorded.values())
    assert best == recorded["planner"].score()[0] <= 1


@pytest.mark.parametrize("feature", ["Shocks", "Blind", "Rogue"])
def test_the_hard_tasks_leave_a_tenth_above_tuned_marginal_pricing(feature, results):
    recorded = group(results)[f"tollgym/NineNode{feature}-v0"]
    assert recorded["planner"].lead_over(recorded["marginal-tuned"])[0] >= 0.10


def test_the_tables_are_made_from_the_result_files(results):
    assert (BASELINES / "results" / "tables.md").read_text("utf-8") == all_tables(results)
    with_tables = runpy.run_path(str(BASELINES / "study.py"))["with_tables"]
    for page in (BASELINES / "README.md", BASELINES.parent / "README.md"):
        assert "<!-- overview -->" in page.read_text("utf-8")
        assert page.read_text("utf-8") == with_tables(page)


def test_the_shipped_agents_take_under_5_mb():
    assert 0 < sum(path.stat().st_size for path in shipped_agents().glob("*/*/*")) < 5e6
