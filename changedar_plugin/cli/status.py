import json
from typing import Annotated

import typer

from ..times import utc_now
from .options import AsJson, ConfigFile, OptionalConfigFile, Overrides
from .sources import ReadingsFile, SensorsFile, TopologyFile, opened
from .terminal import printable


def status(
    config: OptionalConfigFile = None,
    readings: ReadingsFile = None,
    topology: TopologyFile = None,
    sensors: SensorsFile = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
) -> None:
    """Say what is out, dark, faulty and paged now, and how fresh the readings are."""
    from ..pipeline.passes import Site
    from ..service.status import recording_status, site_status

    with opened(config, readings, topology, sensors, overrides) as (source, _):
        if isinstance(source, Site):
            found = site_status(source, utc_now())
        else:
            found = recording_status(source)
    if as_json:
        print(json.dumps(found.to_json()))
        return
    parts = found.parts()
    width = max(map(len, parts)) + 2
    for heading, lines in parts.items():
        for number, line in enumerate(lines or ["none"]):
            print(f"{'' if number else heading:{width}}{printable(line)}")


def close(
    event: Annotated[str, typer.Argument(metavar="EVENT_ID", help="Its id, or the start of it.")],
    config: ConfigFile,
    is_false: Annotated[
        bool, typer.Option("--false", help="Nothing was out: take the same step as routine.")
    ] = False,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")] = "",
    overrides: Overrides = None,
) -> None:
    """End an event's page at every destination."""
    from ..config.loading import load_config
    from ..service.closing import close_event

    # An argument may hold bytes that are no text.
    note = note.encode(errors="replace").decode()
    for closed in close_event(load_config(config, overrides or ()), event, is_false, note):
        print(f"Closed {closed.id}{' as false' if is_false else ''}: {printable(closed.title)}.")
