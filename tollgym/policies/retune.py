"""Search again for the parameters that ship. Run `python -m tollgym.policies.retune`.

With `--missing` it keeps those that are there, and searches only for the rest.
"""

import sys
from collections.abc import Iterator
from typing import Any

from tollgym.policies import cycle, delta, marginal, notices, robust, speed_bands, static
from tollgym.support.files import stamp, to_json, write_file
from tollgym.tasks import tuned
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import search_static
from tollgym.tasks.registry import FIRST_TASKS, SUITE_TOWNS, TASKS, TOWN

SEARCHES = {
    "marginal-tuned": marginal.search_step_size,
    "static": search_static,
    "static-tuned": static.search_tuned,
    "delta": delta.search_shared,
    "delta-enhanced": delta.search_by_link,
    "notices": notices.search_factors,
    "robust": robust.search_robust,
    "cycle": cycle.search_cycle,
    "speed-bands": speed_bands.search_bands,
}
_FOR_TOWNS = ("marginal-tuned", "static", "static-tuned", "delta", "notices")


def shipped_problems() -> Iterator[tuple[str, dict[str, Any], tuple[str, ...]]]:
    """The name and the keywords of each, and the policies whose parameters ship for it."""
    for task, (_, keywords) in TASKS.items():
        more = ("delta-enhanced", "robust") * (task in FIRST_TASKS)
        more += ("speed-bands",) * ("review_days" in keywords)
        yield task, keywords, (*_FOR_TOWNS, "cycle", *more)
    for town in SUITE_TOWNS[1:]:
        yield f"town-{town}", TASKS[TOWN][1] | {"town": town}, _FOR_TOWNS


def main() -> None:
    """Rewrite tuned.json, after each task."""
    stored = tuned.stored_tasks()
    if "--missing" not in sys.argv[1:]:
        tuned.shipped().clear()  # some searches start from the results of others
    for task, keywords, names in shipped_problems():
        model = make_model(**keywords)
        found = {name: model.tuned(name, SEARCHES[name]) for name in names}
        parameters = {name: values.round(10).tolist() for name, values in found.items()}
        stored[task] = {"fingerprint": model.fingerprint, "parameters": parameters}
        record = stamp("tuning", tuned.VERSION) | {"tasks": stored}
        write_file(tuned.SHIPPED, to_json(record, indent=None))
        print(task, flush=True)


if __name__ == "__main__":
    main()
