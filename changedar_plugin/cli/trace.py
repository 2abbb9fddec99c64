import json
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from ..errors import InputError
from ..events.event import Event
from ..times import format_time
from ..trace.spread import Spread
from .options import AsJson, OptionalConfigFile, Overrides
from .sources import ReadingsFile, SensorsFile, TopologyFile, opened
from .terminal import print_table, printable


def trace(
    event: Annotated[
        str, typer.Argument(metavar="EVENT_ID", help="An event's id, its start, or a time.")
    ],
    config: OptionalConfigFile = None,
    readings: ReadingsFile = None,
    topology: TopologyFile = None,
    sensors: SensorsFile = None,
    calm: Annotated[
        int,
        typer.Option(
            min=3, max=60, metavar="TICKS", help="A pause this long parts two disturbances."
        ),
    ] = 10,
    true_rate: Annotated[
        float, typer.Option(help="How often a binary sensor is on when its place is affected.")
    ] = 0.9,
    false_rate: Annotated[
        float | None, typer.Option(help="And when it is not. By default this is learned.")
    ] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
) -> None:
    """Say where an event began and how it spread."""
    from ..trace.command import known_events
    from ..trace.command import trace as follow
    from ..trace.tracer import Tracing

    if not 0 < true_rate < 1:
        raise InputError(f"--true-rate: {true_rate:g} is not between 0 and 1.")
    if false_rate is not None and not 0 < false_rate < true_rate:
        raise InputError(f"--false-rate: {false_rate:g} is not between 0 and {true_rate:g}.")
    with opened(config, readings, topology, sensors, overrides) as (source, _):
        events = known_events(source)
        spread = follow(source, events, event, Tracing(calm, true_rate, false_rate))
    if as_json:
        print(json.dumps(spread.to_json()))
        return
    by_id = {one.id: one for one in events}
    if spread.event:
        print(printable(f"{format_time(by_id[spread.event].time)} {by_id[spread.event].title}"))
    print(printable(spread.summary))
    if spread.ticks:
        print()
        names = {bus: source.grid.name(bus) for stage in spread.ticks for bus in stage.buses}
        print_table(("Time", "Affected", "Change", "Events"), _rows(spread, names, by_id))
    for other in (by_id[identity] for identity in spread.elsewhere):
        print(printable(f"Outside the region: {format_time(other.time)} {other.title}"))


def _rows(
    spread: Spread, names: dict[str, str], events: dict[str, Event]
) -> Iterator[Sequence[str]]:
    """The ticks at which something happened, and the last."""
    from ..events.wording import listed

    for stage, joined, left in spread.changes():
        change = [
            f"{sign} {listed([names[bus] for bus in buses], most=5)}"
            for sign, buses in (("+", joined), ("−", left))
            if buses
        ]
        if change or stage.events or stage is spread.ticks[-1]:
            told = "; ".join(_brief(events[identity]) for identity in stage.events)
            yield format_time(stage.time), f"{len(stage.buses):,}", "; ".join(change), told


def _brief(event: Event) -> str:
    suspect = "".join(f": {one.name}, {one.probability:.0%}" for one in event.suspects[:1])
    return f"{event.kind.replace('_', '-')}{suspect}"
