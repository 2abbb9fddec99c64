import logging
import sys
from contextlib import closing, nullcontext
from enum import StrEnum
from typing import Annotated

import typer

from ..times import parse_time
from .options import ConfigFile, DryRun, Overrides, parsed
from .terminal import json_logs, print_events, print_json_line, progress_bar


class LogFormat(StrEnum):
    text = "text"
    json = "json"


def run(
    config: ConfigFile,
    once: Annotated[bool, typer.Option("--once", help="Make one pass, then exit.")] = False,
    dry_run: DryRun = False,
    reset: Annotated[
        bool,
        typer.Option("--reset", help="First forget the cursor and calibration; keep the events."),
    ] = False,
    log_format: Annotated[LogFormat, typer.Option(help="Of standard error.")] = LogFormat.text,
    overrides: Overrides = None,
) -> None:
    """Watch the historian: a pass at every tick, from where the last one ended."""
    from ..config.loading import load_config
    from ..service.live import LiveJob
    from ..service.passes import Site
    from ..service.scheduler import serve, stop_on_signals

    logging.getLogger("changedar_plugin").setLevel(logging.INFO)
    on_event = print_json_line if dry_run else lambda event: None
    with (
        json_logs() if log_format is LogFormat.json else nullcontext(),
        closing(Site(load_config(config, overrides or ()))) as site,
        closing(LiveJob(site, dry_run, on_event=on_event, reset=reset)) as job,
    ):
        stop_on_signals(job)
        if once:
            job.run_pass()
        else:
            serve(job)


def backfill(
    config: ConfigFile,
    start: Annotated[str, typer.Option(metavar="TIME", help="As 2026-03-02T00:00:00Z.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="Not included.")],
    dry_run: DryRun = False,
    overrides: Overrides = None,
) -> None:
    """Annotate a stretch of the past. Pages nobody, and is safe to repeat."""
    from ..config.loading import load_config
    from ..service import backfill
    from ..service.passes import Site

    span = parsed("--start", start, parse_time), parsed("--end", end, parse_time)
    with (
        closing(Site(load_config(config, overrides or ()))) as site,
        progress_bar("Backfilling") as on_progress,
    ):
        events = backfill.backfill(site, *span, dry_run, on_progress)
    print_events(events, as_json=not sys.stdout.isatty())
