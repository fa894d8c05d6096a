"""Make the weights that act on the estimate, from nothing: `python baselines/weights.py`.

It trains `graph` on the towns, and from that the study's runs of `apg` on SiouxFallsUncertain. Both
replace the shipped agents. The runs collect in runs/study, and go on where they stopped. The
study's rows of `graph` are then out of date, until `study.py --only graph` has played them again.
"""

from publish import publish
from study import RUNS, run
from tollgym.policies.agent import save_agent
from tollgym.policies.catalogue import GRAPH, shipped_agents
from tollgym.tasks.registry import SUITE
from tollgym_baselines.jobs import Job, train_for
from tollgym_baselines.recipe import recipe

GRAPH_RUN = Job(SUITE, "apg", 0, seed=0, settings=recipe("apg", SUITE, {}))

if __name__ == "__main__":
    save_agent(train_for(GRAPH_RUN, RUNS / GRAPH_RUN.folder), shipped_agents() / GRAPH)
    run("tollgym/SiouxFallsUncertain-v0", lambda job: job.policy == "apg")
    publish()
