from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..times import format_time, parse_time
from .options import OptionalConfigFile, Overrides, parsed
from .terminal import progress_bar

PAGE_NAME = "report.html"


def report(
    config: OptionalConfigFile = None,
    readings: Annotated[
        Path | None, typer.Option(help="Report on this file, and not on the stored events.")
    ] = None,
    topology: Annotated[Path | None, typer.Option(help="The grid of those readings.")] = None,
    sensors: Annotated[Path | None, typer.Option(help="Their sensor map.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out what is earlier.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Stop before this time.")] = None,
    out: Annotated[Path, typer.Option(help="The page to write, or its folder.")] = Path(PAGE_NAME),
    overrides: Overrides = None,
) -> None:
    """Write the events as one HTML page that works offline."""
    from ..config.loading import load_config, load_settings
    from ..diagnose.wording import count
    from ..service.passes import Site
    from ..service.report import report_on_files, report_on_site, write_report

    first = parsed("--start", start, parse_time) if start else None
    last = parsed("--end", end, parse_time) if end else None
    if first and last and first >= last:
        raise InputError(f"The end, {format_time(last)}, is not after the start.")
    page = out / PAGE_NAME if out.is_dir() else out
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} is neither a folder nor a name that ends in .html.")
    if readings:
        settings = load_settings(config, overrides or ())
        topology, sensors = topology or settings.topology, sensors or settings.sensors
        if topology is None or sensors is None:
            raise InputError("With --readings, give --topology and --sensors, or a --config.")
        with progress_bar("Detecting") as progress:
            content = report_on_files(topology, sensors, readings, settings, first, last, progress)
    elif config and not (topology or sensors):
        with (
            closing(Site(load_config(config, overrides or ()))) as site,
            progress_bar("Reading") as progress,
        ):
            content = report_on_site(site, first, last, progress)
    else:
        raise InputError(
            "Give --config for the stored events, or --topology, --sensors and --readings."
        )
    write_report(content, page)
    print(f"The report on {count(len(content.events), 'event')} is in {page}.")
