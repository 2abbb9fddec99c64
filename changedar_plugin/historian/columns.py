"""The sensor map's optional columns about the historian."""

import re
from collections.abc import Sequence
from datetime import timedelta
from difflib import get_close_matches

from ..errors import InputError
from ..grid.sensors import Sensor
from ..times import MICROSECOND, parse_duration

COLUMNS = (
    "measurement",
    "field",
    "where",
    "quality_field",
    "held",
    "clock_offset",
    "unit",
    "scale",
)
LARGEST_OFFSET = timedelta(days=36_500)


def cell(sensor: Sensor, column: str) -> str:
    """Under a header spelled "clock_offset", "Clock Offset" or "ClockOffset"."""
    return next((text for name, text in sensor.extra if _bare(name) == _bare(column)), "")


def mistyped_columns(sensors: Sequence[Sensor]) -> dict[str, str]:
    """The map's unknown columns that are nearly known ones, with what was probably meant."""
    known = {_bare(column): column for column in COLUMNS}
    unknown = {name for sensor in sensors for name, _ in sensor.extra if _bare(name) not in known}
    return {
        name: known[near]
        for name in sorted(unknown)
        for near in get_close_matches(_bare(name), known, 1, 0.8)
    }


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name)


def refusal(sensor: Sensor, problem: str) -> InputError:
    return InputError(f'The sensor map: tag "{sensor.tag}" {problem}.')


def never_held(sensor: Sensor) -> bool:
    """An empty `held` leaves it to the sensor's own rhythm."""
    return bool(sensor.column("held")) and not sensor.held


def clock_offset(sensor: Sensor) -> int:
    """By how many nanoseconds the sensor's timestamps are ahead of true time."""
    text = cell(sensor, "clock_offset").lower()
    if text in ("", "0"):
        return 0
    size = text.removesuffix("ahead").removesuffix("behind").lstrip("+-").replace(",", ".")
    try:
        offset = parse_duration(size)
    except ValueError:
        offset = LARGEST_OFFSET
    if offset >= LARGEST_OFFSET:
        raise refusal(
            sensor, f'has the clock_offset "{text}"; write it like "90s ahead" or "1h behind"'
        )
    return offset // MICROSECOND * (-1000 if text[0] == "-" or text.endswith("behind") else 1000)
