"""Write a page for each registered task, with its spaces, its keywords and two pictures."""

import pprint
import re
from pathlib import Path
from typing import Any

import gymnasium as gym
from matplotlib.figure import Figure
from sphinx.application import Sphinx

import tollgym
from repository_pages import DOCS, GENERATED, ROOT, relinked, write_page
from tollgym.tasks.registry import ALL_TASKS, short_name, task_steps

FOLDER = GENERATED / "tasks"
PAGE = """\
# {name}

{about}

[Tasks](tasks.md) describes the others, and [the study](../baselines/README.md) has the scores.

![The network of {name} without tolls](generated/tasks/{name}-before.png)
![The network of {name} under constant tolls](generated/tasks/{name}-after.png)

The first picture is the first step of the episode with seed 0, when no toll has been felt yet. The
second is that episode's last step under `static`, which posts the best constant tolls for the
nominal model. {remark}

| size | |
|---|---|
{facts}

```python
import gymnasium as gym
import tollgym

env = gym.make("{task}")
```

The task is this set of [keywords](keywords.md). The others have their defaults.

```python
{keywords}
```
"""


def draw(env: gym.Env, before: Path, after: Path) -> None:
    """Picture the first and the last step of an episode under `static`."""
    policy, steps, truncated = tollgym.make_policy("static", env), [], False
    observation, _ = env.reset(seed=0)
    while not truncated:
        observation, _, _, truncated, info = env.step(policy.predict(observation)[0])
        steps.append(info)
    network, first, last = env.get_wrapper_attr("network"), steps[0], steps[-1]
    for path, info, tolls in ((before, first, None), (after, last, last["tolls"])):
        figure = Figure(figsize=(5.2, 4.6))
        ax = figure.subplots()
        tollgym.plot_network(network, info["flows"], tolls, scale_flows=first["flows"], ax=ax)
        title = "without tolls" if tolls is None else "under static"
        ax.set_title(", ".join(filter(None, [title, ax.get_title()])))  # which names any period
        figure.savefig(path, dpi=130, bbox_inches="tight")


def facts(env: gym.Env, task: str) -> dict[str, Any]:
    base = env.unwrapped
    copies = ", counting each period's" if base.network.periods else ""
    return {
        f"links{copies}": base.network.num_links,
        f"pairs of origin and destination{copies}": len(base.network.demand),
        "links with a sensor": len(base.sensors),
        "observation": f"`{env.observation_space.shape}`",
        "action": f"`{env.action_space.shape}`",
        "highest toll or price": f"{base.max_toll:g}",
        "steps in an episode": task_steps(task),
    }


def about(task: str) -> str:
    """The paragraph of tasks.md that starts with the task's id, or the registry's summary."""
    text = (DOCS / "tasks.md").read_text("utf-8")
    paragraph = re.search(rf"^(?:- )?(`{short_name(task)}` .+)$", text, re.MULTILINE)
    if paragraph is None:
        return f"In brief: {ALL_TASKS[task][0]}."
    return paragraph[1].replace("](#", "](tasks.md#")


def write_pages(app: Sphinx) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    sources = [Path(__file__), *ROOT.glob("tollgym/**/*.py"), *ROOT.glob("tollgym/**/*.json")]
    changed = max(path.stat().st_mtime for path in sources)
    for task, (_, keywords) in ALL_TASKS.items():
        name, remark = short_name(task), ""
        if "simulator" in keywords:
            remark = "Both show the nominal model, and not the task's own simulator."
        env = gym.make(task, simulator=None)
        page, before, after = (
            FOLDER / f"{name}{end}" for end in (".md", "-before.png", "-after.png")
        )
        if not after.exists() or after.stat().st_mtime < changed:
            draw(env, before, after)
        text = PAGE.format(
            name=name,
            task=task,
            about=about(task),
            remark=remark,
            facts="\n".join(f"| {what} | {value} |" for what, value in facts(env, task).items()),
            keywords=pprint.pformat(keywords, width=84, compact=True, sort_dicts=False),
        )
        write_page(page, relinked(text, DOCS, page))


def list_tasks(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the tasks' pages under tasks.md in the contents."""
    if page == "tasks":
        pages = "\n".join(f"generated/tasks/{short_name(task)}" for task in ALL_TASKS)
        source[0] = source[0].replace(
            "\n## ", f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n\n## ", 1
        )


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_tasks)
