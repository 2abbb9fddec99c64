"""Long rows of short numbers, read several times faster than a general parser can."""

import numpy as np

from ..arrays import Floats, Integers
from ..machine_code import compiled

# Both a whole number of so many digits and these powers are exact as floats. So their product or
# quotient is rounded only once, as Python's `float` would round it (Clinger, 1990).
MOST_DIGITS = 15
POWERS = np.array([float(10**power) for power in range(23)])
ZERO, MINUS, PLUS, LETTER_E, LOWER_CASE = *b"0-+e", 0x20


def numbers_in(text: str, separator: str, mark: str, count: int, empty: float) -> Floats | None:
    """None, unless there are `count` cells, each empty or a number like -1.5 or 2e-05."""
    characters, numbers = np.frombuffer((text + separator).encode(), np.uint8), np.empty(count)
    return numbers if _read(numbers, characters, ord(separator), ord(mark), empty) else None


@compiled
def _read(numbers: Floats, text: Integers, separator: int, mark: int, empty: float) -> bool:
    """The text ends with the separator. Places are unsigned, which spares a check of each."""
    place, one = np.uint64(0), np.uint64(1)

    def digits_from(place: np.uint64, number: int) -> tuple[np.uint64, int]:
        while ZERO <= text[place] <= ZERO + 9:
            place, number = place + one, 10 * number + int(text[place]) - ZERO
        return place, number

    for cell in range(len(numbers)):
        if place == len(text):
            return False
        if text[place] == separator:
            numbers[cell], place = empty, place + one
            continue
        is_negative = text[place] == MINUS
        first = place + np.uint64(is_negative)
        place, whole = digits_from(first, 0)
        digits, power = np.int64(place - first), np.int64(0)
        if text[place] == mark:
            first = place + one
            place, whole = digits_from(first, whole)
            power = -np.int64(place - first)
        if not digits or digits - power > MOST_DIGITS:
            return False
        if text[place] | LOWER_CASE == LETTER_E:
            sign = text[place + one]
            first = place + one + np.uint64(sign in (MINUS, PLUS))
            place, exponent = digits_from(first, 0)
            if not 0 < place - first < 4:
                return False
            power += -exponent if sign == MINUS else exponent
        if text[place] != separator or abs(power) >= len(POWERS):
            return False
        size = whole / POWERS[-power] if power < 0 else whole * POWERS[power]
        numbers[cell], place = -size if is_negative else size, place + one
    return bool(place == len(text))
