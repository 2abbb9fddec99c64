import logging
import sys
from contextlib import ExitStack, closing, nullcontext
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..times import parse_time
from .options import ConfigFile, DryRun, Overrides, parsed
from .terminal import json_logs, print_findings, print_json_line, progress_bar

Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler, as tcp://127.0.0.1:8786."),
]


class LogFormat(StrEnum):
    text = "text"
    json = "json"


def run(
    config: Annotated[
        list[Path],
        typer.Option(help="The YAML configuration. For many grids, repeat it or give a folder."),
    ],
    once: Annotated[bool, typer.Option("--once", help="Make one pass, then exit.")] = False,
    dry_run: DryRun = False,
    reset: Annotated[
        bool,
        typer.Option("--reset", help="First forget the cursor and calibration; keep the events."),
    ] = False,
    log_format: Annotated[LogFormat, typer.Option(help="Of standard error.")] = LogFormat.text,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
) -> None:
    """Watch the historian: a pass at every tick, from where the last one ended."""
    from threadpoolctl import threadpool_limits

    from ..service.fleet import Fleet, configuration_files, name_the_grid
    from ..service.live import LiveJob
    from ..service.scheduler import serve, stop_on_signals

    logging.getLogger("changedar_plugin").setLevel(logging.INFO)
    for handler in logging.root.handlers:
        handler.addFilter(name_the_grid)
    on_event = print_json_line if dry_run else lambda event: None
    new_job = partial(LiveJob, dry_run=dry_run, on_event=on_event, reset=reset)
    with (
        json_logs() if log_format is LogFormat.json else nullcontext(),
        # For all grids: limits that threads set and lift in turn get mixed up.
        threadpool_limits(1),
        ExitStack() as opened,
    ):
        files = configuration_files(config)
        if scheduler:
            from ..service.cluster.connection import Cluster
            from ..service.cluster.remote import Placement

            cluster = opened.enter_context(closing(Cluster(scheduler)))
            new_job = partial(new_job, host=Placement(cluster).host)
        fleet = opened.enter_context(closing(Fleet(files, overrides or (), new_job)))
        fleet.open()
        stop_on_signals(fleet)
        if once:
            fleet.run_once()
        else:
            serve(fleet)


def backfill(
    config: ConfigFile,
    start: Annotated[str, typer.Option(metavar="TIME", help="As 2026-03-02T00:00:00Z.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="Not included.")],
    dry_run: DryRun = False,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
) -> None:
    """Annotate a stretch of the past. Pages nobody, and is safe to repeat."""
    from ..config.loading import load_config
    from ..events.coverage import Coverage
    from ..pipeline.passes import Site
    from ..service import backfill

    span = parsed("--start", start, parse_time), parsed("--end", end, parse_time)
    with ExitStack() as opened:
        site = opened.enter_context(closing(Site(load_config(config, overrides or ()))))
        scan: backfill.Scan = backfill.in_this_process
        if scheduler:
            from ..service.cluster.connection import Cluster
            from ..service.cluster.slices import scan_in_slices

            scan = partial(scan_in_slices, opened.enter_context(closing(Cluster(scheduler))))
        on_progress = opened.enter_context(progress_bar("Backfilling"))
        judged: list[Coverage] = []
        events = backfill.backfill(site, *span, dry_run, on_progress, scan, judged.append)
    print_findings(events, judged[0], as_json=not sys.stdout.isatty())
