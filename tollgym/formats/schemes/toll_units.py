"""The units in which a table states its tolls: money or time, for a crossing or for a distance."""

import re
from dataclasses import dataclass

from tollgym.formats.networks.units import METRES
from tollgym.network.network import Network
from tollgym.support.errors import InputError

_SECONDS = {"second": 1, "minute": 60, "hour": 3600}
_AMOUNTS = {
    "cent": r"[¢cp]|cts?|(euro)?cents?|pence|penny",
    "money": r"[$€£¥₹₩]|money|dollars?|euros?|pounds?|yen|yuan|kr|usd|eur|gbp|jpy|cny|chf|cad|aud"
    r"|nzd|sgd|hkd|sek|nok|dkk|pln|czk|inr|krw|brl|mxn|zar",
    "second": r"s|secs?|seconds?",
    "minute": r"mins?|minutes?",
    "hour": r"h|hrs?|hours?",
    "time": r"time",
}
_LENGTHS = {
    "foot": r"ft|foot",
    "meter": r"m|met(er|re)",
    "kilometer": r"km|kilomet(er|re)",
    "mile": r"mi|mile",
}
_EACH = r"veh(icle)?|car|auto|pcu|pce|crossing|passage|pass|use"
_FILLERS = r"in|us|(19|20)\d\d|prices"  # as in "toll in 2024 US$"
_CURRENCIES = {"$": r"\$|dollars?|\w\wd", "€": r"€|eur(os?)?", "£": r"£|pounds?|gbp"}


@dataclass(frozen=True)
class Unit:
    """What some text says of a toll's unit. None is what it leaves open."""

    amount: str | None = None  # one of _AMOUNTS
    per: str | None = None  # a unit of length
    currency: str | None = None


def unit_words(text: str) -> list[str]:
    """The words and signs of a header or a unit, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("/", " per ")
    return re.findall(r"[^\W_]+|[$€£¥₹₩¢%]", spaced.lower())


def parse_unit(words: list[str]) -> Unit | None:
    """The unit of words such as "cents per km", or None if one of them is unknown."""
    amounts, per, currency, is_per = set(), None, None, False
    for word in words:
        if word == "per":
            is_per = True
        elif is_per and (length := _kind(word, _LENGTHS)):
            per = length
        elif not is_per and (amount := _kind(word, _AMOUNTS)):
            amounts.add(amount)
            if amount == "money" and word != "money":
                currency = _kind(word, _CURRENCIES) or word
        elif not re.fullmatch(f"{_EACH}|{_FILLERS}", word):
            return None
    if amounts == {"money", "cent"}:
        amounts = {"cent"}
    return Unit(next(iter(amounts), None), per, currency) if len(amounts) < 2 else None


def _kind(word: str, kinds: dict[str, str]) -> str | None:
    return next((kind for kind, names in kinds.items() if re.fullmatch(names, word)), None)


def combined(units: list[Unit]) -> Unit:
    """One unit from all that a row and its header say."""
    parts = []
    for name in ("amount", "per", "currency"):
        stated = {getattr(unit, name) for unit in units} - {None}
        if len(stated) > 1:
            raise InputError(f"the toll has two units: {' and '.join(sorted(stated))}. Keep one")
        parts.append(next(iter(stated), None))
    return Unit(*parts)


def amount_factor(unit: Unit, wanted: str) -> float:
    """What turns a toll into the unit `wanted`: "money", "time" or a unit of time."""
    stated, factor = ("money", 0.01) if unit.amount == "cent" else (unit.amount or wanted, 1.0)
    if stated == wanted or (stated == "time" and wanted != "money"):
        return factor
    if stated in _SECONDS and wanted in _SECONDS:
        return _SECONDS[stated] / _SECONDS[wanted]
    if stated == "money":
        advice = "Pass value_of_time (--value-of-time), which is money an hour"
    elif wanted == "money":
        advice = "Leave out value_of_time (--value-of-time), or convert them"
    else:
        advice = "Say which unit the network's times have, with time_unit (--time-unit)"
    found, needed = (f"{name}s" if name in _SECONDS else name for name in (stated, wanted))
    needed = "the network's unknown unit of time" if wanted == "time" else needed
    raise InputError(f"the tolls are in {found}, and not in {needed}. {advice}")


def distance(network: Network, link: int, unit: Unit) -> float:
    """The link's length in the unit that a toll is for, or 1 if the toll is for a crossing."""
    if unit.per is None:
        return 1.0
    if network.lengths is None or network.length_unit is None:
        raise InputError(
            f"the toll is for each {unit.per}, and {network.name} has no lengths in a known unit. "
            "Give its links a column length, and pass length_unit (--length-unit)"
        )
    return float(network.lengths[link]) * METRES[network.length_unit] / METRES[unit.per]
