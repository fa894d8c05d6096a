"""The result of comparing policies."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from tollgym.evaluation.scores import PolicyResult
from tollgym.evaluation.statistics import lead_over
from tollgym.network.network import Network, provenance, time_name
from tollgym.support.arrays import Floats
from tollgym.support.errors import MissingExtraError
from tollgym.support.files import stamp, write_csv
from tollgym.support.tables import as_html, as_text, latex_table, markdown_table

if TYPE_CHECKING:
    import pandas

VERSION = 1
LEAST_SHOWN = 0.0005  # a smaller score, or lead, is printed as 0.000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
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
        unfinished: the names of the rows that Ctrl-C left out.

    Example:
        >>> comparison = tollgym.evaluate("braess", ["none", "marginal"], episodes=2)
        >>> list(comparison), comparison.difference("none")[0] < 0
        (['none', 'marginal'], True)
    """

    name: str
    policies: tuple[PolicyResult, ...]
    episodes: int
    seed: int
    days: int
    notes: tuple[str, ...]
    keywords: dict[str, Any] = field(repr=False)
    network: Network = field(repr=False)
    possible_savings: Floats = field(repr=False)
    least_daily_costs: Floats = field(repr=False)
    untolled: PolicyResult = field(repr=False)
    marginal: PolicyResult = field(repr=False)
    towns: tuple["Comparison", ...] = field(default=(), repr=False)
    renamed: dict[str, str] = field(default_factory=dict, repr=False)
    unfinished: tuple[str, ...] = field(default=(), repr=False)

    def __getitem__(self, name: str) -> PolicyResult:
        return row_named(self, self.renamed.get(name, name))

    def __iter__(self) -> Iterator[str]:
        return (policy.name for policy in self.policies)

    def __contains__(self, name: object) -> bool:
        return name in (*self, *self.renamed, self.untolled.name, self.marginal.name)

    def __repr__(self) -> str:
        from tollgym.evaluation.comparison_text import summary

        return as_text([*summary(self), *(f"Warning: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        from tollgym.evaluation.comparison_text import summary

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
        from tollgym.evaluation.comparison_text import table_rows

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
        from tollgym.evaluation.comparison_text import table_rows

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
        write_csv(path, header + ["link_id"] * bool(ids), rows)


def _figures(comparison: Comparison, row: PolicyResult) -> dict[str, Any]:
    names = [entry.name for entry in fields(PolicyResult) if entry.repr]
    if is_simulated(comparison):
        names.remove("social_cost")
    return {name: getattr(row, name) for name in names}


def lead_of(
    comparison: Comparison, row: PolicyResult, other: PolicyResult
) -> tuple[float, float, float]:
    """One row's score minus another's, and the two ends of its interval."""
    ours, theirs = savings_of(comparison, row), savings_of(comparison, other)
    if row is other:  # the same runs, whose luck cancels
        ours = theirs = ours[:1]
    return lead_over(ours, theirs, possible_of(comparison)).interval


def savings_of(comparison: Comparison, row: PolicyResult) -> list[Floats]:
    """What each of a row's runs saves, (its episodes,), or for the suite (its episodes, towns)."""
    if towns := comparison.towns:
        return savings_by_town(towns, [row_named(town, row.name) for town in towns])
    untolled = comparison.untolled.episode_costs
    return [untolled[: len(run.episode_costs)] - run.episode_costs for run in row.runs or [row]]


def savings_by_town(towns: Sequence[Comparison], rows: Sequence[PolicyResult]) -> list[Floats]:
    """What each run saves, (its episodes, towns), from its row in each town."""
    return [np.transpose(run) for run in zip(*map(savings_of, towns, rows), strict=True)]


def possible_of(comparison: Comparison) -> Floats:
    """The possible savings, (episodes,), or for the suite (episodes, towns)."""
    if comparison.towns:
        return np.transpose([town.possible_savings for town in comparison.towns])
    return comparison.possible_savings


def played_rows(comparison: Comparison) -> tuple[PolicyResult, ...]:
    """The rows that were played here, and so have costs by day and trajectories."""
    return tuple(row for row in comparison.policies if not row.published)


def row_named(comparison: Comparison, name: str) -> PolicyResult:
    """The result of this very name, whatever key the user gave it."""
    for policy in (*comparison.policies, comparison.untolled, comparison.marginal):
        if policy.name == name:
            return policy
    raise KeyError(f"{name!r} is not among {list(comparison)}")


def is_simulated(comparison: Comparison) -> bool:
    """Whether a user's simulator played the days."""
    return "simulator" in comparison.keywords


def _counts_time(comparison: Comparison) -> bool:
    return is_simulated(comparison) or comparison.keywords["objective"] == "travel_time"


def cost_name(comparison: Comparison) -> str:
    """What the scores count as saved."""
    return time_name(comparison.network) if _counts_time(comparison) else "social cost"


def score_meaning(comparison: Comparison) -> str:
    """What scores of 0 and 1 stand for."""
    cost = cost_name(comparison)
    if not is_simulated(comparison):
        return f"Score: 0 is no tolls, and 1 is each day's least possible {cost}."
    return (
        f"Score: the {cost} saved in the simulator, over the most that tolls could save on the "
        "nominal network. The simulator's own optimum is unknown, so a score can pass 1."
    )


def time_advice(comparison: Comparison) -> str | None:
    """A remark on the policies, if any, of whose saving less than half is time."""
    if _counts_time(comparison):
        return None
    none, time = comparison.untolled, time_name(comparison.network)
    names = [
        policy.name
        for policy in comparison.policies
        if policy.score >= LEAST_SHOWN
        and none.travel_time - policy.travel_time < (none.social_cost - policy.social_cost) / 2
    ]
    if not names:
        return None
    rest = "the entropy term, which values a spread of trips over routes"
    advice = f"To aim at {time}, use --objective travel_time"
    if "elasticity" in comparison.keywords:
        rest += ", and the worth of the trips that are made"
        advice += ", which needs fixed demand and so no --elasticity"
    return (
        f"Less than half of the social cost saved by {', '.join(names)} is {time}. The rest is "
        f"{rest}. {advice}."
    )
