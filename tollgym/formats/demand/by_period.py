"""Which of a folder's trips belong to which period, by the settings and the demand's columns."""

import json
import numbers
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tollgym.formats.demand.reader import DemandReader, sum_of
from tollgym.formats.demand.trip_files import Trips
from tollgym.formats.networks.dtalite_settings import ListedDemand, Period, Settings, clock_hours
from tollgym.formats.networks.modes import mode_in_name
from tollgym.formats.tables.containers import File, on_disk
from tollgym.formats.tables.folder import Folder
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError, check_number, first_few

ONE_HOUR = Period("", 1.0, 1)  # where the files state no period


def period_trips(
    folder: Folder | None, settings: Settings, reader: DemandReader, demand: Any, wants_all: bool
) -> dict[Period, Mapping[Pair, float]]:
    """The trips of each period that has any, in car equivalents.

    Args:
        demand: the user's own file or mapping, or None for the folder's.
        wants_all: whether the user has asked for the periods of the settings, also empty ones.
    """
    if wants_all and not settings.periods:
        raise InputError(
            "there is no settings.csv or settings.yml that states a demand period, which periods="
            '"files" needs. Give periods as a mapping'
        )
    if wants_all and settings.demands and demand is not None:
        raise InputError(
            f"{settings.path} names each period's demand, so leave out demand (--demand)"
        )
    if isinstance(demand, Mapping):
        return {_only_period(settings, "the demand that you pass", wants_all): demand}
    parts = list(_parts(folder, settings, reader, demand, wants_all))
    spellings = sorted({part.period for part in parts}, reverse=True)  # so that "AM" wins over "am"
    labels = {label.casefold(): label for label in spellings}
    listed = {entry.period for entry in settings.demands}
    by_period: dict[Period, list[Trips]] = defaultdict(list)
    for part in parts:
        label, where = labels[part.period.casefold()], settings.path
        if not (period := _named_period(label, settings)):
            if label and len(labels) > 1 and not settings.periods:
                period = Period(label, None)
            elif (
                settings.periods
                and label
                and (len(labels) > 1 or settings.periods[1:] or part.period in listed)
            ):
                known = first_few(period.name for period in settings.periods)
                raise InputError(f"{part.path}: the period {label!r:.30} is not among {known}")
            else:
                is_beside = (
                    where is not None and where.resolve().parent == part.path.resolve().parent
                )
                period = _only_period(
                    settings, str(part.path), wants_all or is_beside or not demand
                )
        by_period[period].append(replace(part, period=period.name))
    order = [*settings.periods, *sorted(by_period, key=lambda period: period.name)]
    return {
        period: reader.add_up(by_period[period])
        for period in dict.fromkeys(order)
        if wants_all or period in by_period
    }


def merged_periods(trips: Mapping[Period, Mapping[Pair, float]], given: Any) -> Any:
    """The periods for `with_periods`: those of the files, or the user's filled in from them."""
    wants_all = isinstance(given, str) and given == "files"
    if len(trips) == 1 and not (wants_all and next(iter(trips)).name):
        return given
    if given is None or wants_all:
        given = {period.name: {} for period in trips}
    if not isinstance(given, Mapping) or not all(isinstance(p, Mapping) for p in given.values()):
        return given  # which is refused there
    by_name, merged = {period.name.casefold(): period for period in trips}, dict(given)
    for name, stated in given.items():
        period, demand = by_name.get(str(name).casefold()), stated.get("demand", 1.0)
        if period and period.hours is None and "hours" not in stated:
            example = json.dumps({period.name: {"hours": 1} for period in trips})
            raise InputError(
                f"the demand has the periods {first_few(p.name for p in trips)}, and no file "
                f"states their hours. Pass them, as in periods={example} (--periods)"
            )
        if isinstance(demand, numbers.Real):
            if not period:
                known = first_few(period.name for period in trips)
                raise InputError(
                    f"the files have the periods {known}, so the period {name!r} needs one of "
                    "those names, or a file or a mapping as its demand"
                )
            demand = sum_of([(trips[period], check_number(f"the demand of {name!r}", demand))])
        merged[name] = {"hours": period.hours if period else 1.0, **stated, "demand": demand}
    return merged


def _named_period(label: str, settings: Settings) -> Period | None:
    for period in settings.periods:
        if label.casefold() == period.name.casefold():
            return period
    numbered = [period for period in settings.periods if label == str(period.number)]
    if numbered or not (hours := clock_hours(label)):
        return next(iter(numbered), None)
    return None if settings.periods else Period(label, hours)


def _only_period(settings: Settings, demand: str, is_its_own: bool) -> Period:
    """The period of trips for which none is named."""
    if not settings.path:
        return ONE_HOUR
    first, *others = settings.periods
    if not others and (is_its_own or first.hours == 1):
        return first
    stated = first_few(f"{period.name} ({period.hours:g} h)" for period in settings.periods)
    advice = (
        "Name each period's demand file in the settings"
        if others
        else 'If those are its hours, pass periods="files" (--periods files)'
    )
    raise InputError(
        f"{settings.path} states {stated}, and {demand} has no period. {advice}. If it is one "
        f"hour's, pass ignore={[settings.path.name]} (--ignore {settings.path.name})"
    )


def _parts(
    folder: Folder | None, settings: Settings, reader: DemandReader, demand: Any, wants_all: bool
) -> Iterator[Trips]:
    """The user's choice of a file wins. If the settings list it, what they say of it holds."""
    if folder is None:
        yield from reader.read(demand)
        return
    log, listed = reader.zoning.log, settings.demands
    listed = [entry for entry in listed if not log.ignores(_written(entry))]
    if settings.demands and not listed and demand is None:
        raise InputError("ignore leaves none of the demand files that the settings name")
    if demand is not None or not listed or (folder.names_demand and not wants_all):
        source = folder.choose("demand") if demand is None else demand
        path = source.path if isinstance(source, File) else Path(source).expanduser()
        others = [entry for entry in listed if _written(entry).stem.lower() != _stem(path)]
        log.ignored.update(_written(entry).name for entry in others)
        sources = [(source, entry) for entry in listed if entry not in others]
        if not sources:
            yield from reader.read(source)
    else:
        sources = [(_find(entry, folder), entry) for entry in listed if entry.factor]
    for source, entry in sources:
        mode = entry.mode or mode_in_name(_written(entry).stem)
        parts = reader.read(source)
        if entry.period and len({part.period for part in parts}) > 1:
            period = _named_period(entry.period, settings)
            parts = [part for part in parts if _named_period(part.period, settings) == period]
        for part in parts:
            yield replace(
                part,
                period=entry.period or part.period,
                mode=part.mode or mode,
                factor=entry.factor,
            )


def _written(entry: ListedDemand) -> Path:
    return Path(entry.file.replace("\\", "/"))


def _stem(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).stem


def _find(entry: ListedDemand, folder: Folder) -> File:
    """Settings are often written on Windows, where the case of a file's name does not matter."""
    written = _written(entry)
    if os.path.isfile(path := folder.links.path.parent / written):
        return on_disk(path)
    for file in folder.beside:
        if str(written).lower() in (file.path.name.lower(), file.name.name.lower()):
            return file
    period = f" for {entry.period}" if entry.period else ""
    raise InputError(
        f"the settings in {path.parent} name the demand {entry.file!r:.60}{period}, and there is "
        f"no such file. To go on without it, pass ignore={[written.name]} (--ignore)"
    )
