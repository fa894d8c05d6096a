"""Run the study, and publish its results: `python baselines/study.py [benchmark's flags]`.

Runs collect in runs/study, so an interrupted study goes on where it stopped. Publishing copies the
result files to baselines/results, ships the median run of each of PPO and SAC, and rewrites the
tables in the two READMEs.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from tollgym.policies.agent import DESCRIPTION, WEIGHTS
from tollgym.policies.catalogue import AGENTS
from tollgym.support.files import write_file
from tollgym.tasks.registry import FIRST_TASKS, short_name
from tollgym_baselines.jobs import RESULT, Job
from tollgym_baselines.results import group, read_results
from tollgym_baselines.tables import aggregate, overview, write_tables

HERE = Path(__file__).parent
RUNS, RESULTS = HERE.parent / "runs" / "study", HERE / "results"
CONTROLLERS = ("delta", "delta-enhanced", "adaptive", "robust")  # besides the references
SWEEPS = (
    f"--algos ppo --seeds 5 --tasks {','.join(FIRST_TASKS)}",
    f"--algos sac --seeds 3 --tasks {','.join(FIRST_TASKS)}",
    "--algos td3 --seeds 3 --tasks FiveNode-v0,Braess-v0,NineNode-v0",
)


def with_tables(page: Path) -> str:
    """A README's text, with the tables between its markers made afresh from the result files."""
    tasks, text = group(read_results(RESULTS)), page.read_text("utf-8")
    for name, table in (("overview", overview(tasks)), ("aggregate", aggregate(tasks))):
        marked = re.compile(f"<!-- {name} -->.*?<!-- end -->", re.DOTALL)
        text = marked.sub(f"<!-- {name} -->\n{table}\n<!-- end -->", text)
    return text


def publish() -> None:
    """Make the repository's results, agents and tables those of runs/study."""
    results = read_results(RUNS)
    shutil.rmtree(RESULTS, ignore_errors=True)
    for result in results:
        path = Path(Job(**result["job"]).folder, RESULT)
        write_file(RESULTS / path, (RUNS / path).read_bytes())
    for task, policies in group(results).items():
        for name in AGENTS.keys() & policies.keys():
            source = RUNS / Job(**policies[name].median["job"]).folder
            target = HERE / "tollgym_baselines" / "agents" / short_name(task) / name
            for file in (WEIGHTS, DESCRIPTION):
                write_file(target / file, (source / file).read_bytes())
    write_tables(RESULTS)
    for page in (HERE / "README.md", HERE.parent / "README.md"):
        write_file(page, with_tables(page))


if __name__ == "__main__":
    for sweep in SWEEPS:
        command = ["tollgym", "benchmark", "--out", str(RUNS), *sweep.split()]
        command += ["--controllers", ",".join(CONTROLLERS), *sys.argv[1:]]
        subprocess.run([sys.executable, "-m", *command], check=True)
    publish()
