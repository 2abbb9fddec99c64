import json
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..times import format_time, parse_time
from .options import AsJson, OptionalConfigFile, Overrides, parsed
from .sources import SensorsFile, TopologyFile, opened
from .terminal import print_table, printable

PAGE_NAME = "audit.html"
MOST_ROWS = 25
UNHELD = "readings.hold_for=0"  # a value held across a gap would hide the gap


def audit(
    config: OptionalConfigFile = None,
    readings: Annotated[Path | None, typer.Option(help="Audit this file, not InfluxDB.")] = None,
    topology: TopologyFile = None,
    sensors: SensorsFile = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default, a week before the end.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Stop before this time.")] = None,
    out: Annotated[
        Path | None, typer.Option(help=f"The page to write, or its folder.  [default: {PAGE_NAME}]")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Find what is wrong with the sensor map, the model and the telemetry."""
    from ..audit.command import audit as run
    from ..audit.page import write_page

    first = parsed("--start", start, parse_time) if start else None
    last = parsed("--end", end, parse_time) if end else None
    if first and last and first >= last:
        raise InputError(f"The end, {format_time(last)}, is not after the start.")
    page = (out or Path()) / PAGE_NAME if not out or out.is_dir() else out
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} is neither a folder nor a name that ends in .html.")
    if not readings and (topology or sensors or not config):
        raise InputError("Give --config, or --topology, --sensors and --readings.")
    with opened(config, readings, topology, sensors, [*(overrides or ()), UNHELD], "Auditing") as (
        source,
        bar,
    ):
        result = run(source, first, last, bar)
    if as_json:
        print(json.dumps(result.to_json()))
    else:
        rows = [
            (f"{rank}", one.kind, f"{one.title} {one.evidence}", one.action)
            for rank, one in enumerate(result.findings[:MOST_ROWS], 1)
        ]
        if rows:
            print_table(("#", "Kind", "Finding", "What to do"), rows)
            print()
        rest = f" The first {MOST_ROWS} are above." * (len(result.findings) > MOST_ROWS)
        print(result.headline + rest, *map(printable, result.scope), sep="\n")
    if out or not as_json:
        write_page(result, page)
    if not as_json:
        print(printable(f"The page is in {page}."))
