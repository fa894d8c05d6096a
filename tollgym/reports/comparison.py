"""The result of comparing policies."""

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from tollgym.network.network import provenance, time_name
from tollgym.reports.comparison_text import (
    cost_name,
    score_meaning,
    summary,
    table_rows,
    time_advice,
)
from tollgym.scores.policy_result import PolicyResult
from tollgym.scores.score_table import ScoreTable, is_simulated, lead_of
from tollgym.support.errors import MissingExtraError
from tollgym.support.files import stamp, write_csv
from tollgym.support.tables import as_html, as_text, latex_table, markdown_table

if TYPE_CHECKING:
    import pandas

VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ScoreTable):
    """Policies scored on the same episodes. `comparison["marginal"]` gives one `PolicyResult`.

    It shows as a table when it is printed, and in a notebook.

    For the suite, towns take the place of episodes: a score is the mean of the towns' scores, and
    its interval is over towns. `network`, `keywords` and the trajectories are the first town's.

    Attributes:
        name: the task's id, or the network's name.
        policies: a `PolicyResult` for each policy, in the order given, and then any
            published ones.
        episodes, days: the number of episodes, and their length.
        seed: episode i is the one that `reset(seed=seed + i)` starts.
        notes: reasons to doubt the scores.
        keywords, network: the environment's keywords, with defaults resolved, and its network.
        possible_savings: (episodes,) the costs by which scores are divided.
        least_daily_costs: (days,) the least possible cost of each day, as a mean over episodes.
            A simulator's is unknown: this is then the untolled cost less the nominal saving.
        untolled, marginal: the two references, which are played even if not asked for.
        towns: for the suite, each town's own comparison.
        renamed: the row's name for each key of yours that is reserved for a policy of tollgym's.
            "NAME (published)" is a key for each of the study's rows.
        unfinished: the names of the rows that are left out, after Ctrl-C or a simulator's error.
        failed: those among them under which the simulator failed.

    Example:
        >>> comparison = tollgym.evaluate("braess", ["none", "marginal"], episodes=2)
        >>> list(comparison), comparison.difference("none")[0] < 0
        (['none', 'marginal'], True)
    """

    def __repr__(self) -> str:
        return as_text([*summary(self), *(f"Warning: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return as_html([*summary(self), *(f"Warning: {note}" for note in self.notes)])

    def difference(self, name: str, other: str = "marginal") -> tuple[float, float, float]:
        """Compare two policies, paired on the episodes that both have played.

        The interval counts the training runs of both, as well as the episodes.

        Args:
            name, other: the policies' names.

        Returns:
            The score of `name` minus that of `other`, and the two ends of its 95% interval.
        """
        reference = self.marginal if other == "marginal" else self[other]
        return lead_of(self, self[name], reference)

    def to_frame(self) -> "pandas.DataFrame":
        """The table as numbers, in a pandas data frame.

        Returns:
            A row for each policy, indexed by its name. The columns are the single figures of
            `PolicyResult`, and `runs`, the number of training runs, which is 0 where none were
            given. What a published row lacks is NaN.

        Raises:
            ImportError: if pandas is not installed.
        """
        try:
            import pandas
        except ModuleNotFoundError:
            raise MissingExtraError("to_frame needs pandas. Run: pip install pandas") from None
        rows = [_figures(self, row) | {"runs": len(row.runs)} for row in self.policies]
        return pandas.DataFrame(rows).set_index("name").rename_axis("policy")

    def to_markdown(self) -> str:
        """The printed table as Markdown.

        Returns:
            A pipe table, in which names are escaped so that they show as they are.

        Example:
            >>> comparison = tollgym.evaluate("braess", "marginal", episodes=2)
            >>> comparison.to_markdown().startswith("| policy ")
            True
        """
        return markdown_table(table_rows(self))

    def to_latex(self) -> str:
        """The printed table as LaTeX.

        Names are escaped. Greek and most accented Latin letters print under every engine. Other
        characters need XeLaTeX or LuaLaTeX and a font that has them, and pdfLaTeX prints their
        code points.

        Returns:
            A `tabular` environment that needs no package, to put inside your own `table`.

        Example:
            >>> comparison = tollgym.evaluate("braess", "marginal", episodes=2)
            >>> "tabular" in comparison.to_latex()
            True
        """
        return latex_table(table_rows(self))

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain data.

        Returns:
            What `tollgym compare --json` prints, which is everything but the arrays.
        """
        optional: dict[str, Any] = {
            "towns": [town.to_dict() for town in self.towns],
            "unfinished": list(self.unfinished),
        }
        if is_simulated(self):
            optional["score_meaning"] = score_meaning(self)
        return stamp("comparison", VERSION) | {
            "name": self.name,
            "environment": self.keywords,
            "episodes": self.episodes,
            "seed": self.seed,
            "days": self.days,
            "notes": list(self.notes),
            **provenance(self.network).to_dict(),
            "cost_name": cost_name(self),
            "time_name": time_name(self.network),
            "time_advice": time_advice(self),
            "policies": [
                _figures(self, row)
                | ({"runs": [_figures(self, run) for run in row.runs]} if row.runs else {})
                | ({"who_pays": row.who_pays.to_dict()} if row.who_pays else {})
                for row in self.policies
            ],
            **{name: value for name, value in optional.items() if value},
        }

    def save_trajectories(self, path: str | os.PathLike[str]) -> None:
        """Write each policy's first episode as CSV, with a row for each day and link.

        A method with several runs has its first run's. Published rows have none.

        Args:
            path: the file to write. Its flows and tolls are in the network's units.
        """
        links, ids = self.network.links, self.network.link_ids
        rows = (
            (policy.name, self.seed, day, link, *links[link], flow, float(policy.tolls[day, link]))
            + ((ids[link],) if ids else ())
            for policy in self.policies
            for (day, link), flow in np.ndenumerate(policy.flows)
        )
        header = ["policy", "seed", "day", "link", "from", "to", "flow", "toll"]
        write_csv(path, [*header, "link_id"] if ids else header, rows)


def _figures(comparison: Comparison, row: PolicyResult) -> dict[str, Any]:
    names = [entry.name for entry in fields(PolicyResult) if entry.repr]
    if is_simulated(comparison):
        names.remove("social_cost")
    return {name: getattr(row, name) for name in names}
