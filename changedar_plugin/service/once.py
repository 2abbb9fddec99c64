"""One live pass as one call, for a scheduler that is not ours, such as InfluxDB 3's."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from ..config.loading import load_config
from ..events.event import Event
from ..pipeline.passes import Site
from .live import LiveJob


def run_once(config: str | Path, on_event: Callable[[Event], None] = lambda event: None) -> None:
    """As `changedar run --once`. `on_event` gets each event that becomes final."""
    with (
        closing(Site(load_config(Path(config)))) as site,
        closing(LiveJob(site, on_event=on_event)) as job,
    ):
        job.run_pass()
