from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..times import format_time, parse_time
from .options import OptionalConfigFile, Overrides, page_path, parsed
from .sources import ReadingsFile, SensorsFile, TopologyFile, opened

PAGE_NAME = "report.html"


def report(
    config: OptionalConfigFile = None,
    readings: ReadingsFile = None,
    topology: TopologyFile = None,
    sensors: SensorsFile = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out what is earlier.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Stop before this time.")] = None,
    out: Annotated[Path, typer.Option(help="The page to write, or its folder.")] = Path(PAGE_NAME),
    spreads: Annotated[
        int, typer.Option(min=0, metavar="N", help="Trace the spread of the N gravest events.")
    ] = 10,
    overrides: Overrides = None,
) -> None:
    """Write the events as one HTML page that works offline."""
    from ..events.wording import count
    from ..pipeline.passes import Site
    from ..report.gather import report_on_recording, report_on_site, write_report

    first = parsed("--start", start, parse_time) if start else None
    last = parsed("--end", end, parse_time) if end else None
    if first and last and first >= last:
        raise InputError(f"The end, {format_time(last)}, is not after the start.")
    page = page_path(out, PAGE_NAME)
    with opened(config, readings, topology, sensors, overrides) as (source, progress):
        if isinstance(source, Site):
            content = report_on_site(source, first, last, progress, spreads=spreads)
        else:
            content = report_on_recording(source, first, last, spreads)
    write_report(content, page)
    if content.coverage and (content.coverage.is_scant or not content.events):
        print(content.coverage.told(len(content.events)))
    print(f"The report on {count(len(content.events), 'event')} is in {page}.")
