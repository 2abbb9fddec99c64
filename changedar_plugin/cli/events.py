from contextlib import closing
from typing import Annotated

import typer

from ..times import parse_time
from .options import AsJson, ConfigFile, Overrides, parsed
from .terminal import print_events


def events(
    config: ConfigFile,
    as_json: AsJson = False,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Only from this time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Only before this time.")] = None,
    overrides: Overrides = None,
) -> None:
    """List the final events that runs and backfills have found."""
    from ..config.loading import load_settings
    from ..state.store import Store

    first = parsed("--start", start, parse_time) if start else None
    last = parsed("--end", end, parse_time) if end else None
    with closing(Store.copy_of(load_settings(config, overrides or ()).state)) as store:
        print_events(store.events(first, last), as_json)
