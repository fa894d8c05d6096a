"""What the settings of DTALite and Path4GMNS make of a network: one period, or a day of them."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.containers import File, on_disk
from tollgym.formats.day import trips_on
from tollgym.formats.demand_reader import DemandReader
from tollgym.formats.folder import Files, find_files, of_kind
from tollgym.formats.periods import Period, read_periods
from tollgym.formats.text import Dialect
from tollgym.network.network import Network
from tollgym.network.periods import DayNetwork
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError, first_few

_ADVICE = '. To read them all, pass periods="files" (--periods files)'


def stated_periods(path: Path, dialect: Dialect, demand: Any) -> list[Period]:
    """The periods of the settings beside the links, which must say where their trips are."""
    settings, advice = find_files(path, needs_demand=False).settings, "Give periods as a mapping"
    found = {file.path: read_periods(file, dialect, are_needed=True) for file in settings}
    if not (stated := [(where, periods) for where, periods in found.items() if periods]):
        raise InputError(
            f"{path} has no settings.csv or settings.yml that states a demand period, which "
            f'periods="files" needs. {advice}'
        )
    where, periods = stated[0]
    if any(others != periods for _, others in stated):
        names = " and ".join(str(own) for own, _ in stated)
        raise InputError(f"{names} state different periods. Move away the one that is not meant")
    is_listed = any(period.demand_files for period in periods)
    if len(periods) > 1 and not is_listed:
        raise InputError(
            f"{where} names no demand file for its periods. {advice}, with their files"
        )
    if is_listed and demand is not None:
        raise InputError(f"{where} names each period's demand, so leave out demand (--demand)")
    return periods


def period_hours(files: Files, dialect: Dialect, demand: Any, is_made: bool) -> float:
    """The hours that the demand covers, by any settings beside the links."""
    log, found, advice = dialect.log, {}, ""
    for file in files.settings:
        if periods := read_periods(file, dialect):
            found[file.path] = periods
    if not found:
        return 1.0
    where, periods = next(iter(found.items()))
    own = files.demand.path if files.demand else None
    if isinstance(demand, str | os.PathLike) and not is_made:
        own = Path(demand).expanduser()
    listed = dict.fromkeys(name for period in periods for name in period.demand_files)
    if unread := [name for name in listed if own and Path(name).stem != own.name.split(".")[0]]:
        log.doubts.append(f"{where} lists demand that is not read: {first_few(unread)}")
    hours = {period.hours for periods in found.values() for period in periods}
    is_beside = own is not None and (files.demand or own.resolve().parent == where.resolve().parent)
    if len(periods) > 1 or len(hours) > 1:
        every = (f"{p.name} ({p.hours:g} h)" for periods in found.values() for p in periods)
        problem = f"there are several periods, {first_few(every)}, and tollgym reads one"
        advice = _ADVICE * (len(periods) > 1)
    elif is_beside or hours == {1.0}:
        log.facts["period"] = (
            f"{periods[0].hours:g} h by {where.name}, which multiplies hourly capacities"
        )
        return periods[0].hours
    else:
        problem = (
            f"the period of {periods[0].hours:g} hours is not that of the demand that you pass"
        )
    names = ", ".join(map(str, found))
    log.doubts.append(
        f"{names}: {problem}. All its trips meet the capacities as they stand{advice}"
    )
    return 1.0


def listed_demands(
    periods: Sequence[Period], files: Files, reader: DemandReader
) -> dict[str, Counter[Pair]]:
    """Each period's trips, as the sum of the files that the settings name for it."""
    log, folder = reader.dialect.log, files.settings[0].path.parent
    demands, read = {period.name: Counter[Pair]() for period in periods}, set()
    for period in periods:
        for name, factor in zip(period.demand_files, period.factors, strict=True):
            trips, path = reader.read(_named_file(name, files, period))
            demands[period.name].update({pair: factor * own for pair, own in trips.items()})
            read.add(path)
        if not period.demand_files:
            log.doubts.append(f"{folder}: the settings name no demand for the period {period.name}")
        elif len(period.demand_files) > 1:
            added = first_few(period.demand_files)
            log.doubts.append(f"{folder}: in {period.name}, the trips of {added} are added as cars")
    others = (file for file in of_kind(files.beside, "demand") if file not in files.unread)
    if unread := first_few(file.path.name for file in others if file.path not in read):
        log.doubts.append(f"{folder}: the settings do not name {unread}, which is not read")
    log.facts["demand"] = "; ".join(
        f"{period.name}: {', '.join(period.demand_files) or 'none'}" for period in periods
    )
    return demands


def _named_file(name: str, files: Files, period: Period) -> File:
    """Settings are often written on Windows, where the case of a file's name does not matter."""
    settings, written = files.settings[0].path, Path(name.replace("\\", "/"))
    if os.path.isfile(settings.parent / written):
        return on_disk(settings.parent / written)
    for file in files.beside:
        if str(written).lower() in (file.path.name.lower(), file.name.name.lower()):
            return file
    raise InputError(
        f"{settings} names the demand {name!r:.60} for {period.name}, and there is no such file"
    )


def day_of(
    roads: Network,
    periods: Sequence[Period],
    demands: Mapping[str, Mapping[Pair, float]],
    period_beta: float | None,
) -> Network:
    """`roads` has the whole day's trips, so the pairs that it left out have been warned of."""
    routed, tables = roads.demand, {}
    for period in periods:
        own = demands.get(period.name, routed)
        kept = {pair: trips for pair, trips in own.items() if pair in routed}
        tables[period.name] = trips_on(roads, kept, drop_unreachable=False)
    return DayNetwork(roads, tables, np.array([period.hours for period in periods]), period_beta)
