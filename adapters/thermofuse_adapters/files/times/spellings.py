"""The spellings of a moment. The clock is found first, and the text around it gives the day."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from thermofuse_adapters.files.options import DateOrder

# These three patterns serve Python and Polars alike.
CLOCK = (
    r"^(?P<before>.*?)(?P<hour>[0-9]+):(?P<minute>[0-9]{1,2})"
    r"(?::(?P<second>[0-9]{1,2})(?:[.,:](?P<fraction>[0-9]+))?)?(?P<after>.*)$"
)
CLOCK_WITHOUT_COLONS = (
    r"^((?:[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4},?[ T_-]+)|(?:19|20)[0-9]{6}[ T_-]?)"
    r"([0-9]{1,2})[.h-]?([0-9]{2})(?:[.-]?([0-9]{2}))?"
)
SPACED_FRACTION = r"^([0-9]+[-./][0-9]+[-./][0-9]+[ T]+[0-9]+:[0-9]{2}:[0-9]{2}) ([0-9]{1,3})$"
FIRST_YEAR, LAST_YEAR = 1900, 2100

_MONTH_WORDS = (
    "jan january januar jän janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar fév févr fev février febrero febbraio fevereiro februari",
    "mar march mär märz mrz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei maj",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août aoû ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
_MONTHS = {word: month for month, words in enumerate(_MONTH_WORDS, 1) for word in words.split()}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|\w+tag|mittwoch"
    r"|t|st|nd|rd|th|de|at|um|uhr|[年月日년월일]"
)
_MERIDIEM = re.compile(
    r"(?i)(?<![a-z])(?:(?P<am>a\.?\s?m|vorm|dop|上午|午前|오전)|p\.?\s?m|nachm|odp|下午|午後|오후)"
    r"(?![a-z])\.?"
)
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2, "MSK": 3, "SGT": 8, "HKT": 8, "AWST": 8},
    **{"JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5},
    **{"CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}
_OFFSET = r"(?P<sign>[-+−])\s?(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?(?![0-9])"
_ZONE = re.compile(rf"\s*\(?(?:(?:UTC|GMT)?\s?{_OFFSET}|(?P<name>z|Z|[A-Z]{{1,3}}[TZ]|UTC)\b)\)?")


class Day(NamedTuple):
    """What stands around a clock."""

    fields: tuple[str, ...]  # three, as written; none if there is only a clock
    afternoon: bool | None  # None on a 24-hour clock
    offset: int | None  # seconds east of UTC
    unknown_zone: str | None  # such as CST, which is used on three continents

    def number(self, order: DateOrder) -> int | None:
        """Days since 1970, or None if that is no date. `order` settles only what is open."""
        first, second, third = self.fields
        if first in _MONTHS:
            month, day, year = self.fields
        elif len(first) == 4 or (order == DateOrder.ymd and len(third) <= 2):
            year, month, day = self.fields
        elif second in _MONTHS or order == DateOrder.dmy:
            day, month, year = self.fields
        elif order == DateOrder.mdy:
            month, day, year = self.fields
        else:
            return None
        try:
            century = 0 if len(year) != 2 else 1900 if int(year) >= 70 else 2000
            found = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
        except ValueError:
            return None
        return (found - date(1970, 1, 1)).days if FIRST_YEAR <= found.year <= LAST_YEAR else None


@lru_cache(4096)
def read_day(before: str, after: str) -> Day | None:
    """Read the text on both sides of a clock, or a date alone as `before`."""
    meridiem = _MERIDIEM.search(f"{before} {after}")
    before, after = _MERIDIEM.sub(" ", before), _MERIDIEM.sub(" ", after)
    offset = unknown = None
    if zone := _ZONE.match(after):
        offset = _seconds_east(zone)
        unknown = zone["name"] if offset is None else None
        after = re.sub(r"^\s*(\[.*\]|\(.*\)|[A-Z]{2,3}[TC]\b)", "", after[zone.end() :])
    text = f"{before} {after}".casefold().strip()
    if not re.fullmatch(r"[\w\s.,/:@'-]*", text) or text.startswith("-"):
        return None
    words = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    fields = tuple(word for word in words if word in _MONTHS or not _FILLER.fullmatch(word))
    if len(fields) == 1 and re.fullmatch(r"(19|20)[0-9]{6}", fields[0]):
        fields = (fields[0][:4], fields[0][4:6], fields[0][6:])
    elif len(fields) == 3 and all(word in _MONTHS or len(word) <= 4 for word in fields):
        if re.fullmatch(r"[0-9]+([,' ][0-9]+)*[.,][0-9]+|[0-9.]+,[0-9]+", text):
            return None  # a number with its digits in groups
    elif text:
        return None
    day = Day(fields, meridiem and not meridiem["am"], offset, unknown)
    return day if not fields or any(day.number(order) is not None for order in DateOrder) else None


def day_of(cell: str) -> tuple[Day | None, bool]:
    """A cell's day, and whether it has a clock."""
    if len(cell) > 80:
        return None, False
    cell = re.sub(SPACED_FRACTION, r"\1", cell)
    clock = re.match(CLOCK, re.sub(CLOCK_WITHOUT_COLONS, r"\1 \2:\3:0", cell))
    return read_day(clock["before"], clock["after"]) if clock else read_day(cell, ""), bool(clock)


def kind_of(cell: str) -> str | None:
    """`moment`, `date` or `clock`, if the cell is one."""
    if re.fullmatch(r"[0-9]+:[0-5][0-9]\.[0-9]+", cell):  # minutes and seconds
        return "clock"
    day, clock = day_of(cell)
    if day is None or not (clock or day.fields):
        return None
    return "date" if not clock else "moment" if day.fields else "clock"


def offset_in(text: str) -> int | None:
    """The zone that a text such as `Date Time, GMT+01:00` names, in seconds east of UTC."""
    for start in re.finditer(r"(?<![A-Za-z])[A-Z]{3}|(?<![\w-])[-+][0-9]", text):
        if (zone := _ZONE.match(text, start.start())) and (east := _seconds_east(zone)) is not None:
            return east
    return None


def _seconds_east(zone: re.Match[str]) -> int | None:
    if zone["name"]:
        hours = _ZONE_HOURS.get(zone["name"].upper())
        return None if hours is None else hours * 3600
    seconds = int(zone["hours"]) * 3600 + int(zone["minutes"] or 0) * 60
    return seconds if zone["sign"] == "+" else -seconds
