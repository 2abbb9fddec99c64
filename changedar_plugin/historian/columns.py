"""The sensor map's optional columns about time."""

from datetime import timedelta

from ..errors import InputError
from ..grid.sensors import Sensor
from ..times import MICROSECOND, parse_duration

LARGEST_OFFSET = timedelta(days=36_500)


def refusal(sensor: Sensor, problem: str) -> InputError:
    return InputError(f'The sensor map: tag "{sensor.tag}" {problem}.')


def never_held(sensor: Sensor) -> bool:
    """An empty `held` leaves it to the sensor's own rhythm."""
    return bool(sensor.column("held")) and not sensor.held


def clock_offset(sensor: Sensor) -> int:
    """By how many nanoseconds the sensor's timestamps are ahead of true time."""
    text = sensor.column("clock_offset").lower()
    if text in ("", "0"):
        return 0
    size = text.removesuffix("ahead").removesuffix("behind").lstrip("+-")
    try:
        offset = parse_duration(size)
    except ValueError:
        offset = LARGEST_OFFSET
    if offset >= LARGEST_OFFSET:
        raise refusal(
            sensor, f'has the clock_offset "{text}"; write it like "90s ahead" or "1h behind"'
        )
    return offset // MICROSECOND * (-1000 if text[0] == "-" or text.endswith("behind") else 1000)
