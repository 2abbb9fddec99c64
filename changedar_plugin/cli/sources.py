"""The options of commands that work on a configured site or on files."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .terminal import progress_bar

if TYPE_CHECKING:
    from ..pipeline.passes import Recording, Site
    from ..tables.decoding import Progress

ReadingsFile = Annotated[
    Path | None, typer.Option(help="Use this file, and not the historian and the stored events.")
]
TopologyFile = Annotated[Path | None, typer.Option(help="The grid of those readings.")]
SensorsFile = Annotated[Path | None, typer.Option(help="Their sensor map.")]


@contextmanager
def opened(
    config: Path | None,
    readings: Path | None,
    topology: Path | None,
    sensors: Path | None,
    overrides: list[str] | None,
    work: str = "Detecting",
) -> "Iterator[tuple[Recording | Site, Progress]]":
    """A progress bar shows while it is open, which for a file names the `work`."""
    from ..config.loading import load_config, load_settings
    from ..pipeline.passes import Recording, Site

    if readings:
        settings = load_settings(config, overrides or ())
        topology, sensors = topology or settings.topology, sensors or settings.sensors
        if topology is None or sensors is None:
            raise InputError("With --readings, give --topology and --sensors, or a --config.")
        with progress_bar(work) as progress:
            yield Recording(topology, sensors, readings, settings, progress), progress
    elif config and not (topology or sensors):
        with (
            closing(Site(load_config(config, overrides or ()))) as site,
            progress_bar("Reading") as progress,
        ):
            yield site, progress
    else:
        raise InputError(
            "Give --config for the stored events, or --topology, --sensors and --readings."
        )
