"""Run the live job at every tick until told to stop."""

import logging
import signal
from datetime import UTC, timedelta

from apscheduler.schedulers.background import BackgroundScheduler

from ..errors import ChangedarError
from ..times import EPOCH, format_duration
from .live import LiveJob

SHORTEST_PERIOD = timedelta(seconds=1)
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
log = logging.getLogger(__name__)


def stop_on_signals(job: LiveJob) -> None:
    """The block in hand is committed and delivered first."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: job.stopping.set())


def serve(job: LiveJob) -> None:
    config = job.site.config
    period = max(config.interval, SHORTEST_PERIOD)

    def attempt() -> None:
        try:
            job.run_pass()
        except ChangedarError as error:
            log.error("%s The next pass will try again.", error)

    # A pass that overruns makes the scheduler skip a turn; the cursor makes up for it.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(timezone=UTC)
    scheduler.add_job(
        attempt,
        "interval",
        seconds=period.total_seconds(),
        start_date=EPOCH + config.settle + timedelta(milliseconds=50),  # as each tick settles
        misfire_grace_time=None,
        coalesce=True,
    )
    log.info('Watching "%s": a pass every %s.', config.name, format_duration(period))
    # Not through next_run_time, which would shift every later pass away from the ticks.
    attempt()
    scheduler.start()
    while not job.stopping.wait(1):
        pass
    scheduler.shutdown()
    log.info("Stopped.")
