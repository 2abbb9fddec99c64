import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import AsJson, OptionalConfigFile, Overrides
from .terminal import print_findings, progress_bar


def detect(
    readings: Annotated[Path, typer.Option(help="Readings: a wide or long CSV, gzipped or not.")],
    topology: Annotated[
        Path | None, typer.Option(help="A pandapower export, a MATPOWER case or an edge list.")
    ] = None,
    sensors: Annotated[Path | None, typer.Option(help="The sensor map, as CSV or Excel.")] = None,
    config: OptionalConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Find the events in a file of readings. Needs no server."""
    from ..config.loading import load_settings
    from ..events.coverage import Coverage
    from ..pipeline.passes import detect_events

    settings = load_settings(config, overrides or ())
    topology, sensors = topology or settings.topology, sensors or settings.sensors
    if topology is None or sensors is None:
        raise InputError("Give --topology and --sensors, or a --config that names them.")
    judged: list[Coverage] = []
    with progress_bar("Detecting") as progress:
        events = detect_events(topology, sensors, readings, settings, progress, judged.append)
    print_findings(events, judged[0], as_json or not sys.stdout.isatty())
