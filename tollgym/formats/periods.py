"""The demand periods in the settings.csv or settings.yml of DTALite and Path4GMNS."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from tollgym.formats.containers import File
from tollgym.formats.delimited import DELIMITERS, read_table, split_rows
from tollgym.formats.fields import column_name
from tollgym.formats.text import Dialect, Text, read_text
from tollgym.support.errors import InputError, first_few

_START, _END = "demand_period_starting_hours", "demand_period_ending_hours"
_SPAN = re.compile(r"(\d\d?):?([0-5]\d)\s*[-_]\s*(\d\d?):?([0-5]\d)")  # as in 0700_0830
_LENGTHS_AN_HOUR = re.compile(r"miles? mph|km km?[p/]h")  # which is what links are read in anyway
_YAML_ENTRY = re.compile(r"(\w+):(?:[ \t]+([^,{}]*)|$)")


@dataclass(frozen=True)
class Period:
    """A part of the day. Its demand files hold the trips of all its hours."""

    name: str
    hours: float
    demand_files: tuple[str, ...]  # empty where the settings name none
    factors: tuple[float, ...] = field(default=(), compare=False)  # on each file's trips


class _Record(NamedTuple):
    """A row of a section of settings.csv, or an item of a list of settings.yml."""

    line: int
    section: str
    values: dict[str, str]

    def get(self, *names: str) -> str:
        return next((self.values[name] for name in names if self.values.get(name)), "")


def read_periods(file: File, dialect: Dialect, are_needed: bool = False) -> list[Period]:
    """The periods in the file's order. Settings that give none get a warning, and stop nothing.

    If the periods `are_needed`, bad settings are refused, and the files' scale factors are read.
    """
    try:
        text = read_text(file, dialect)
        if file.name.suffix.lower() != ".csv":
            periods = _listed_periods(text, list(_yaml_records(text)), are_needed)
        else:
            periods = _single_period(text) or _listed_periods(
                text, list(_csv_records(text)), are_needed
            )
        problem = f"{file.path} states no demand period that tollgym knows"
    except InputError as error:
        if are_needed:
            raise
        periods, problem = [], str(error)
    if not periods:
        dialect.log.doubts.append(f"{problem}. These settings are not read")
    return periods


def _single_period(text: Text) -> list[Period]:
    """DTALite's newer settings.csv is one row."""
    if not (table := read_table(text, {_START: [_START], _END: [_END]}, [_START, _END])):
        return []
    table.log_columns("factor|scale|pce|unit")
    numbers, periods = table.number_reader(_START, _END), []
    for line, row in table.rows():
        start, end = (numbers.read(line, name, row[name]) for name in (_START, _END))
        periods.append(Period(f"{start:g} to {end:g}", _hours(text, line, start, end), ()))
    return periods


def _listed_periods(text: Text, records: list[_Record], are_needed: bool) -> list[Period]:
    hours: dict[str, float] = {}
    files: list[tuple[_Record, str, str, float]] = []  # with its period, its name and its factor
    for record in records:
        name = record.get("period", "demand_period")
        if record.section.startswith("demand_period") and (span := record.get("time_period")):
            if not (clock := _SPAN.fullmatch(span)):
                raise text.error(
                    record.line, f"time_period must be like 0700_0800; found {span!r:.30}"
                )
            start, end = (int(clock[at]) + int(clock[at + 1]) / 60 for at in (1, 3))
            if are_needed and (name or span).lower() in map(str.lower, hours):
                raise text.error(
                    record.line, f"the period {name or span!r:.30} comes a second time"
                )
            hours[name or span] = _hours(text, record.line, start, end)
        if record.section.startswith("demand") and (file := record.get("file_name")):
            if are_needed and not name and len(hours) > 1 and "period" not in record.section:
                raise text.error(
                    record.line, f"{file} has no period. Add one of {first_few(hours)}"
                )
            factor = _scale_factor(text, record) if are_needed else 1.0
            files.append((record, (name or next(reversed(hours), "")).lower(), file, factor))
            _check_factors(text, record, records, are_needed)
        units = f"{record.get('length_unit')} {record.get('speed_unit')}".strip()
        if units and not _LENGTHS_AN_HOUR.fullmatch(units.lower()):
            doubt = f"the units {units!r:.40} are ignored. Pass length_unit (--length-unit)"
            text.warn(record.line, doubt)
    for record, period, file, _ in files if are_needed and hours else ():
        if period not in map(str.lower, hours):
            problem = (
                f"{file} is for the period {period!r:.30}, which is not among {first_few(hours)}"
            )
            raise text.error(record.line, problem)
    periods = []
    for name, length in hours.items():
        own = [(file, factor) for _, period, file, factor in files if period == name.lower()]
        periods.append(Period(name, length, tuple(f for f, _ in own), tuple(f for _, f in own)))
    return periods


def _scale_factor(text: Text, demand: _Record) -> float:
    written = demand.get(*(name for name in demand.values if name.endswith("scale_factor"))) or "1"
    if not re.fullmatch(r"(\d{1,9}[.,]?\d*|[.,]\d+)([eE][+-]?\d\d?)?", written):
        raise text.error(demand.line, f"scale_factor must be at least 0; found {written!r:.30}")
    return float(written.replace(",", "."))


def _hours(text: Text, line: int, start: float, end: float) -> float:
    if not 0 < (hours := end - start + 24 * (end < start)) <= 24:  # it may pass midnight
        raise text.error(line, f"a period from {start:g} to {end:g} hours has no length in a day")
    return hours


def _check_factors(text: Text, demand: _Record, records: list[_Record], is_scaled: bool) -> None:
    """Warn of a factor on a demand file's trips, or on the type of its vehicles."""
    kind = demand.get("agent_type", "mode_type")
    for record in records:
        if record is demand or (
            kind and kind in map(record.get, ("type", "name", "agent_type", "mode_type"))
        ):
            for name, value in record.values.items():
                is_scale = record is demand and name.endswith("scale_factor")
                is_factor = name == "pce" or (is_scale and not is_scaled)
                if is_factor and not re.fullmatch(r"(1([.,]0*)?)?", value):
                    doubt = f"the {name} of {value:.20} for {demand.get('file_name')} is ignored"
                    text.warn(record.line, doubt)


def _csv_records(text: Text) -> Iterator[_Record]:
    """A row such as "[demand_period],demand_period_id,..." is the header of its section."""
    delimiter = max(DELIMITERS, key="".join(text.lines).count)
    section, header = "", list[str]()
    for line, (first, *fields) in split_rows(text, delimiter, strict=False):
        if first.startswith("["):
            section, header = column_name(first.strip("[]")), list(map(column_name, fields))
        else:
            yield _Record(line, section, dict(zip(header, fields, strict=False)))


def _yaml_records(text: Text) -> Iterator[_Record]:
    """These files hold lists of plain mappings, which take no YAML library to read."""
    record = _Record(1, "", {})
    for line, written in enumerate(text.lines, 1):
        content = re.sub(r"(^|\s)#.*", "", written).rstrip()
        is_section = content[:1].isalpha()
        if is_section or content.lstrip().startswith("- "):
            yield record
            record = _Record(
                line, column_name(content.split(":")[0]) if is_section else record.section, {}
            )
        for name, value in _YAML_ENTRY.findall(content):
            record.values[name.lower()] = value.strip(" \t'\"")
    yield record
