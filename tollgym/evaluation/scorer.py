"""Playing policies on one set of episodes, and scoring them against the references."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.adapters.rollouts import roll_out
from tollgym.assignment.trapping import TRAP, overcharge, trap_message
from tollgym.design.who_pays import who_pays as gains_and_losses
from tollgym.engine.days import days_of
from tollgym.engine.hidden_reads import episodes_of, note_read, recording_reads
from tollgym.envs.deciding import DETERMINISTIC
from tollgym.envs.play import DAILY, Record, play
from tollgym.evaluation.named_policies import NamedPolicy, resolve_policy
from tollgym.scores.policy_result import PolicyResult, possible_savings, summarise
from tollgym.scores.statistics import score_fields
from tollgym.simulators.checked import SimulatorError
from tollgym.support.errors import InputError
from tollgym.support.progress import progress
from tollgym.tasks.model import Model

_MEANS = ("travel_time", "social_cost", "revenue", "toll_change", "seconds", "ledger")
_LARGE = 20_000  # arcs, on which saving episodes pays for compiling the step of a single one
_AT_REST = 1e-9  # of the travel time


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Let a policy that samples with PyTorch draw the same again, and leave the user's draws."""
    if DETERMINISTIC.get() or not (torch := sys.modules.get("torch")):
        yield
        return
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        yield


class Scorer:
    """Scores any number of policies on one set of episodes, and plays the references once."""

    def __init__(
        self,
        model: Model,
        seeds: Sequence[int],
        steps: int,
        who_pays: bool = False,
        workers: int | None = 1,
    ) -> None:
        self._workers = workers
        self._who_pays, self._max_toll = who_pays, model.interface.max_toll
        self._seeds, self._steps, self._objective = seeds, steps, model.scored_world.objective
        self._days = steps * model.interface.review_days
        self.traps: dict[str, str | None] = {}  # by name; see `trap_message`
        self.reads: dict[str, int] = {}  # by name, how many scored episodes a policy looked into
        self._teleports: dict[str, float] = {}  # by name, on a mean day
        keys = [model.key_of(seed) for seed in seeds]
        self._episodes = episodes_of(model, keys)
        note_read(model, keys)  # the caller may itself be a policy that is being scored
        self.untolled = self._untolled(model)
        self.marginal = self._play(resolve_policy("marginal", "marginal", model))

    def score(self, named: NamedPolicy, place: str = "") -> PolicyResult:
        """Play one policy, or each run of a method, and score it. `place` shows in the progress."""
        records = [self._checked_record(player, place) for player in named.players]
        results = tuple(map(self._summary, named.players, records))
        if not named.runs:
            return results[0]
        means: dict[str, Any] = {
            name: np.mean([getattr(record, name) for record in records], axis=0)
            for name in _MEANS
            if getattr(records[0], name) is not None
        }
        untolled, marginal, *runs = (
            getattr(record, self._objective).sum(axis=1)
            for record in (self.untolled, self.marginal, *records)
        )
        possible, _ = possible_savings(self.untolled, self._objective)
        scores = score_fields([untolled - run for run in runs], untolled - marginal, possible)
        return replace(self._summary(named, replace(records[0], **means)), runs=results, **scores)

    def notes(self) -> Iterator[str]:
        """What was noticed as the policies played."""
        for name, count in self.reads.items():
            if count:
                yield (
                    f"{name} is marked clairvoyant, because it played or read {count} of the "
                    "scored episodes by itself. A fair policy uses seeds from 2**40 up for its own "
                    "episodes."
                )
        if any(self._teleports.values()):
            each = ", ".join(f"{count:.3g} under {name}" for name, count in self._teleports.items())
            yield f"The simulator teleported vehicles out of jams. A mean day had {each}."

    def _untolled(self, model: Model) -> Record:
        """On a large network that rests without tolls, one episode stands for them all."""
        none, world = resolve_policy("none", "none", model), model.world
        if world.is_fixed and world.codag.num_arcs > _LARGE and not model.simulator:
            first = self._play(none, least_cost=True, seeds=self._seeds[:1])
            if np.ptp(first.travel_time) < _AT_REST * first.travel_time.mean():
                every = {name: getattr(first, name).repeat(len(self._seeds), 0) for name in DAILY}
                return replace(first, **every, seconds=first.seconds * len(self._seeds))
        return self._play(none, least_cost=True)

    def _checked_record(self, named: NamedPolicy, place: str) -> Record:
        known = {"none": self.untolled, "marginal": self.marginal}
        with recording_reads() as reads:
            record = known.get(named.name) or self._play(named, place)
        if "clairvoyant" not in named.label:
            self.reads[named.name] = len((reads | named.reads) & self._episodes)
        its_cap = named.model.interface.max_toll
        if min(its_cap, record.highest_toll) > self._max_toll * (1 + 1e-6):
            raise InputError(
                f"the policy {named.name!r} was trained with max_toll={its_cap:g}, and posts up "
                f"to {record.highest_toll:.4g} where this task allows {self._max_toll:g}. Pass "
                f"max_toll={its_cap:g}, or train it under this task's cap"
            )
        world = named.model.world
        if days_of(named.model).are_known:  # a simulator's travellers have routes of their own
            share = overcharge(world.network, world.codag, *record.ending)
            self.traps[named.name] = trap_message(world.codag, share) if share > TRAP else None
        return record

    def _summary(self, named: NamedPolicy, record: Record) -> PolicyResult:
        world, references = named.model.world, (self.untolled, self.marginal)
        label = named.label
        if "clairvoyant" not in label and any(self.reads.get(run.name) for run in named.players):
            label = ", ".join(filter(None, [label, "clairvoyant"]))
        result = summarise(named.name, label, record, *references, self._objective)
        if record.ledger is not None and self.untolled.ledger is not None:
            groups = world.network, world.classes, world.demand
            by_group = gains_and_losses(*groups, self.untolled.ledger, record.ledger)
            result = replace(result, who_pays=by_group)
        return replace(result, hand_made=named.hand_made)

    def _play(
        self,
        named: NamedPolicy,
        place: str = "",
        least_cost: bool = False,
        seeds: Sequence[int] = (),
    ) -> Record:
        with _seeded(self._seeds[0]):
            record = self._played(named, place, least_cost, seeds or self._seeds)
        self._teleports[named.name] = record.teleports
        return record

    def _played(
        self, named: NamedPolicy, place: str, least_cost: bool, seeds: Sequence[int]
    ) -> Record:
        with progress(f"Playing {named.name}{place}", len(seeds) * self._days) as advance:
            recording: Any = {
                "least_cost": least_cost,
                "ledger": self._who_pays,
                "advance": advance,
            }
            episodes = seeds, self._steps
            try:
                if (user := named.user) and user.env is not None:
                    model = user.model.with_untolled(self._seeds, self.untolled.travel_time)
                    return roll_out(model, user.env, user.policy, *episodes, **recording)
                recording["workers"] = 1 if user else self._workers
                return play(named.model, lambda env, _: named.make(env), *episodes, **recording)
            except InputError as error:
                kind = SimulatorError if isinstance(error, SimulatorError) else InputError
                raise kind(f"the policy {named.name!r}: {error}") from error.__cause__
