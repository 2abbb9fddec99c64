"""One timestamp, in any of the ways that historians and spreadsheets write it."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from .. import limits
from ..times import EPOCH, parse_zone

MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan january", "feb february", "mar march", "apr april", "may", "jun june"),
            *("jul july", "aug august", "sep sept september", "oct october", "nov november"),
            "dec december",
        ],
        1,
    )
    for name in names.split()
}
SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 - a spreadsheet knows no zones
SPREADSHEET_DAYS = 36_526, 73_051  # the years 2000 to 2099
_PART = r"(\d{1,4}|[a-z]{3,9})"
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"{_PART}([-/. ]) ?{_PART}[-/., ] ?(\d{{1,4}})\.?"
    r"(?:(?:t|_|,? )(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d{1,12}))?)? ?(?:([ap])\.?m\b\.?)?)?"
    r" ?(?:((?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)(?: [a-z]{1,5})?|([a-z]{1,5}))?",
    re.ASCII,
)


class DayOrMonthError(ValueError):
    """The date can be read either way."""


class NoTimeError(ValueError):
    """No setting would make a time of it."""


class ImpossibleTimeError(NoTimeError):
    """What a historian writes where it has no time, such as the year 1601."""


def any_time(text: str) -> datetime | None:
    """In whichever order of day and month makes it one."""
    for day_first in (True, False):
        with suppress(ValueError):
            return parse_timestamp(text, day_first)[0]
    return None


def parse_timestamp(text: str, day_first: bool | None) -> tuple[datetime, str]:
    """The time, naive if it has no offset, and any zone abbreviation that came with it."""
    time, abbreviation = None, ""
    try:
        if text[4:5] == "-":
            time = _iso(text)
        elif re.fullmatch(r"\d{1,20}(?:[.,]\d{1,20})?", text):
            time = _from_number(text.replace(",", "."))
        if time is None:
            time, abbreviation = _spelled_out(text, day_first)
    except DayOrMonthError:
        raise
    except (ValueError, OverflowError):
        raise _refusal(text[:60], day_first) from None
    if not limits.FIRST_YEAR <= time.year <= limits.LAST_YEAR:
        years = f"{limits.FIRST_YEAR}–{limits.LAST_YEAR}"
        raise ImpossibleTimeError(f'"{text}" is not in the years {years}')
    return time, abbreviation


def _refusal(text: str, day_first: bool | None) -> ValueError:
    if day_first is not None and shows_day_first(text) == (not day_first):
        return ValueError(
            f'"{text}" is not a time with the {"day" if day_first else "month"} first'
        )
    if re.fullmatch(r"\d\d:\d\d[.,]\d|\d[.,]\d+E\+\d+", text):
        return NoTimeError(f'"{text}" is what is left of a time once a spreadsheet has saved it')
    return NoTimeError(f'"{text}" is not a time like 2026-03-02T14:30:00Z')


def shows_day_first(text: str) -> bool | None:
    """What a date like 13/02/2026 tells of the order of day and month, if anything."""
    match = re.match(r"(?:[A-Za-z]+,? )?(\d\d?)[-/. ] ?(\d\d?)[-/. ]", text)
    if not match or (int(match[1]) > 12) == (int(match[2]) > 12):
        return None
    return int(match[1]) > 12


def _iso(text: str) -> datetime | None:
    try:
        # Python takes "14.30" for a fraction, and any character for the one before the clock.
        is_plain = text[10:11] in "T " and text[13:14] in ":"
        return datetime.fromisoformat(text) if is_plain else None
    except ValueError:
        return None


def _from_number(text: str) -> datetime:
    if re.fullmatch(r"20\d{6}(?:\d{4}|\d{6})?", text):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}")
    number = Decimal(text)
    if SPREADSHEET_DAYS[0] <= number < SPREADSHEET_DAYS[1]:
        # A spreadsheet rounds its fraction of a day, which would put 12:01:00 in the tick before.
        decimals = len(text.partition(".")[2])
        seconds = round(number * 86_400, 3 if decimals > 8 else 0)
        return SPREADSHEET_EPOCH + timedelta(milliseconds=int(seconds * 1000))
    for per_second in (1, 10**3, 10**6, 10**9):
        if 10**8 <= number / per_second < 10**11:
            return EPOCH + timedelta(microseconds=int(number * 10**6 / per_second))
    raise ValueError


def _spelled_out(text: str, day_first: bool | None) -> tuple[datetime, str]:
    if re.fullmatch(r"\d{8}T\d{4}[\d.:+Z-]*", text):
        return datetime.fromisoformat(text), ""
    match = _WRITTEN.fullmatch(" ".join(text.lower().split()))
    if not match:
        raise ValueError
    first, mark, second, third, hour, minute, seconds, fraction, half, offset, name = match.groups()
    hours = int(hour or 0)
    if half:
        if hours > 12:
            raise ValueError
        hours = hours % 12 + 12 * (half == "p")
    clock = timedelta(
        hours=hours,
        minutes=int(minute or 0),
        seconds=int(seconds or 0),
        microseconds=int((fraction or "").ljust(6, "0")[:6]),
    )
    if int(minute or 0) > 59 or int(seconds or 0) > 60 or clock > timedelta(days=1):
        raise ValueError
    zone = parse_zone(offset) if offset else UTC if name in ("z", "utc", "gmt") else None
    date = _date(first, second, third, True if day_first is None and mark == "." else day_first)
    return datetime(*date, tzinfo=zone) + clock, "" if zone else (name or "").upper()


def _date(first: str, second: str, third: str, day_first: bool | None) -> tuple[int, int, int]:
    if first in MONTHS:
        year, month, day = third, first, second
    elif len(first) == 4:
        year, month, day = first, second, third
    elif second in MONTHS or day_first or int(first) == int(second):
        year, month, day = third, second, first
    elif day_first is None:
        raise DayOrMonthError
    else:
        year, month, day = third, first, second
    if len(year) not in (2, 4):
        raise ValueError
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    return century + int(year), MONTHS.get(month) or int(month), int(day)
