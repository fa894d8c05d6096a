"""The settings of DTALite and Path4GMNS: periods, demand files, types of vehicle, and units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tollgym.formats.networks.modes import Modes
from tollgym.formats.tables.containers import File
from tollgym.formats.tables.delimited import DELIMITERS, HEADER_ROWS, split_rows
from tollgym.formats.tables.fields import Numbers, as_flag, clock_span, column_name
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.text import Text, read_text
from tollgym.support.errors import InputError

# Their names. Some versions of DTALite keep each section in a file of its own.
FILES = r"settings?|pce|(input_)?((mode|agent|vehicle)_?types?|demand_(periods?|file_list))"
_START, _END = "demand_period_starting_hours", "demand_period_ending_hours"
_MODE = ("agent_type", "mode_type", "vehicle_type", "mode")
_KEYS = {_START, "time_period", "file_name", "pce", "first_through_node_id", *_MODE}
_MAY_MATTER = "factor|scale|period|hours"


@dataclass(frozen=True)
class Period:
    """A part of the day. Its demand holds the trips of all its hours."""

    name: str
    hours: float | None  # None where only its name is known
    number: int | None = None  # that of its columns, such as VDF_cap2


@dataclass(frozen=True)
class ListedDemand:
    """A demand file that the settings name."""

    file: str
    period: str = ""
    mode: str = ""
    factor: float = 1.0


@dataclass
class Settings:
    """What all of a folder's files of settings state."""

    path: Path | None = None  # of the file that states the periods
    periods: list[Period] = field(default_factory=list)
    demands: list[ListedDemand] = field(default_factory=list)
    modes: Modes = field(default_factory=Modes)
    units: dict[str, tuple[Text, int, str]] = field(default_factory=dict)  # "length" and "speed"
    first_through_node: int = 0


@dataclass(frozen=True)
class _Record:
    """A row of a section of a CSV file, or a mapping of a YAML file."""

    text: Text
    line: int
    section: str
    values: dict[str, str]
    period: str = ""  # of the record that holds this one

    def get(self, *names: str) -> str:
        found = (name for name in names if self.values.get(name))
        kept = (name for name in found if not self.text.log.ignores(self.text.path, name))
        return self.values.get(next(kept, ""), "")

    def number(self, name: str, default: float = 1.0, low: float = 0.0) -> float:
        if not (written := self.get(name)):
            return default
        return Numbers(self.text, [written], ",").read(self.line, name, written, low)


def clock_hours(field: str) -> float | None:
    """The length of a span such as "0700_0830", which may pass midnight. None if it is none."""
    span = clock_span(field) if len(field) > len("10-12") else None  # which may be two numbers
    return span and _hours(0.0, span[1])


def _hours(start: float, end: float) -> float | None:
    hours = end - start if end >= start else end - start + 24
    return hours if 0 < hours <= 24 else None


def read_settings(files: Sequence[File], log: ReadLog) -> Settings:
    """Where two files state periods or demand, they must agree."""
    settings = Settings()
    for file in files:
        text = read_text(file, log)
        is_yaml = file.name.suffix.lower() in (".yml", ".yaml")
        records = list(_yaml_records(text) if is_yaml else _csv_records(text, file.name.stem))
        periods, demands = _periods(records), _demands(records)
        for new, old in ((periods, settings.periods), (demands, settings.demands)):
            if new and old and set(new) != set(old):
                problem = f"{file.path} states other periods or demand than the settings beside it"
                text.log.refuse(problem, file.path.name)
        settings.demands = settings.demands or demands
        if periods and not settings.periods:
            settings.path, settings.periods = file.path, periods
        elif not (periods or demands) and re.search(_MAY_MATTER, " ".join(text.lines).lower()):
            problem = f"{file.path} seems to state periods or factors, in a form that is unknown"
            text.log.refuse(problem, file.path.name)
        for record in records:
            _read_others(record, settings)
    return settings


def _periods(records: list[_Record]) -> list[Period]:
    periods: dict[str, Period] = {}
    for record in records:
        if record.get(_START):  # DTALite's newer settings.csv is one row
            start, end = record.number(_START), record.number(_END, 0.0)
            span = name = f"{start:g} to {end:g}"
            hours = _hours(start, end)
        elif record.section.startswith("demand_period") and (span := record.get("time_period")):
            name, hours = record.get("period", "demand_period") or span, clock_hours(span)
        else:
            continue
        if hours is None:
            problem = f"time_period must be like 0700_0800, within a day; found {span!r:.30}"
            raise record.text.error(record.line, problem)
        if name.casefold() in periods:
            raise record.text.error(record.line, f"the period {name!r:.30} comes a second time")
        number = int(record.number("demand_period_id", len(periods) + 1))
        periods[name.casefold()] = Period(name, hours, number)
    return list(periods.values())


def _demands(records: list[_Record]) -> list[ListedDemand]:
    return [
        ListedDemand(
            file,
            record.get("period", "demand_period") or record.period,
            record.get(*_MODE),
            record.number("scale_factor") * record.number("loading_scale_factor"),
        )
        for record in records
        if record.section.startswith("demand") or record.get("demand_file")
        if (file := record.get("demand_file", "file_name")) and record.get("activate") != "0"
    ]


def _read_others(record: _Record, settings: Settings) -> None:
    text, section = record.text, record.section
    if re.match("agent|mode|vehicle|pce", section) and (code := record.get(*_MODE, "type", "name")):
        pce = record.number("pce") if record.get("pce") else None
        settings.modes.define(code, record.get("name") or code, pce)
    for unit in ("length", "speed"):
        if written := record.get(f"{unit}_unit"):
            settings.units[unit] = text, record.line, written
    if first := record.number("first_through_node_id", 0.0, low=-1.0):
        settings.first_through_node = int(first)
    unknown = [section] if as_flag(record.get("enable")) or section == "capacity_scenario" else []
    if record.get(_START) or section.startswith("demand"):
        factors = (name for name in record.values if re.search("factor|scale", name))
        unknown += [
            name
            for name in factors
            if name not in ("scale_factor", "loading_scale_factor") or record.get(_START)
            if not re.fullmatch(r"(1([.,]0*)?)?", record.values[name])
        ]
    for name in unknown:
        if not text.log.ignores(text.path, name):
            text.refuse(record.line, f"tollgym cannot apply {name}", name)


def _csv_records(text: Text, name: str) -> Iterator[_Record]:
    """A row such as "[demand_period],demand_period_id,..." is the header of its section."""
    delimiter = max(DELIMITERS, key="".join(text.lines).count)
    section, header = column_name(name).removeprefix("input_"), list[str]()
    for line, fields in split_rows(text, delimiter, strict=False):
        names = [column_name(field) for field in fields]
        if fields[0].startswith("["):
            section, header = column_name(fields[0].strip("[]")), names
        elif not header and line <= HEADER_ROWS and _KEYS.intersection(names):
            header = names
        else:
            values = dict(zip(header, fields, strict=False))
            yield _Record(text, line, section, {key: values[key] for key in values if key})


def _yaml_records(text: Text) -> Iterator[_Record]:
    """Values stay text, since YAML would read a time such as 0700_0730 as an octal number."""
    import yaml

    seen = set()  # an alias may lead to a node many times

    def records(node: Any, section: str, period: str) -> Iterator[_Record]:
        if node is None or isinstance(node, yaml.ScalarNode) or node in seen:
            return
        seen.add(node)
        if isinstance(node, yaml.SequenceNode):
            for item in node.value:
                yield from records(item, section, period)
            return
        entries = {column_name(key.value): v for key, v in node.value if isinstance(key.value, str)}
        values = {key: v.value for key, v in entries.items() if key and isinstance(v.value, str)}
        yield _Record(text, node.start_mark.line + 1, section, values, period)
        for key, inner in entries.items():
            yield from records(inner, key, values.get("period", period))

    try:
        yield from records(yaml.compose("\n".join(text.lines), yaml.BaseLoader), "", "")
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{text.path} is not valid YAML: {' '.join(str(error).split()):.300}"
        ) from None
