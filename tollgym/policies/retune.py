"""Search again for the parameters that ship. Run `python -m tollgym.policies.retune`."""

from tollgym.design.constant import search_static
from tollgym.policies import delta, marginal, robust, tuned
from tollgym.support.files import stamp, to_json, write_file
from tollgym.tasks.model import make_model
from tollgym.tasks.registry import TASKS

SEARCHES = {
    "marginal-tuned": marginal.search_step_size,
    "static": search_static,
    "delta": delta.search_shared,
    "delta-enhanced": delta.search_by_link,
    "robust": robust.search_robust,
}


def main() -> None:
    """Rewrite tuned.json."""
    tuned.shipped().clear()  # some searches start from the results of others
    tasks = {}
    for task, (_, keywords) in TASKS.items():
        model = make_model(**keywords)
        found = {name: tuned.tuned(name, model, search) for name, search in SEARCHES.items()}
        parameters = {name: values.round(10).tolist() for name, values in found.items()}
        tasks[task] = {"fingerprint": model.fingerprint, "parameters": parameters}
        print(task, flush=True)
    record = stamp("tuning", tuned.VERSION) | {"tasks": tasks}
    write_file(tuned.SHIPPED, to_json(record, indent=None))


if __name__ == "__main__":
    main()
