"""The most that is accepted from a file. Each is far above real use; docs/limits.md lists them."""

MIB = 2**20

READINGS_BYTES = 200 * 2**30
TOPOLOGY_BYTES = 128 * MIB
TABLE_BYTES = 64 * MIB  # a sensor map, an edge list, known events
WORKBOOK_BYTES = 256 * MIB
YAML_BYTES = MIB // 4

LINE_CHARACTERS = 8 * MIB
COLUMNS = 200_000
LINES_ABOVE_HEADER = 100
BLANK_LINES = 2_000_000  # a spreadsheet can save a million

SENSORS = 100_000
ELEMENTS = 500_000
SERIES = 500_000  # in a long file, mapped or not
READINGS_AT_ONE_TIME = 2_000_000
FIRST_YEAR, LAST_YEAR = 1970, 2199

NESTING = 50
TOPOLOGY_VALUES = 10_000_000
YAML_VALUES = 100_000  # aliases can make a short file stand for billions


def size(count: int) -> str:
    for unit, length in (("GiB", 2**30), ("MiB", MIB), ("KiB", 2**10)):
        if count >= length:
            return f"{count / length:g} {unit}"
    return f"{count} bytes"
