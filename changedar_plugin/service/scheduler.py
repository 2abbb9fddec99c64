"""Run the live job at every tick until told to stop."""

import logging
import re
import signal
import time
from contextlib import nullcontext
from datetime import UTC, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from ..errors import ChangedarError
from ..times import EPOCH, format_duration
from .clock import JumpWatch
from .live import LiveJob
from .metrics import serving_metrics
from .outbox import PARTING_WAIT

SHORTEST_PERIOD = timedelta(seconds=1)
REMINDER_SECONDS = 60  # between passes that are further apart than this
REPEAT_ERROR_SECONDS = 600
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
log = logging.getLogger(__name__)


def stop_on_signals(job: LiveJob) -> None:
    """The block in hand is committed first."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: job.stopping.set())


class _Attempts:
    """Passes that raise nothing, and do not log one failure at every tick."""

    def __init__(self, job: LiveJob) -> None:
        self._job, self._failure, self._logged = job, "", 0.0

    def run(self) -> None:
        try:
            self._job.detect()
        except Exception as error:
            # Without its numbers, which may be the time or a port.
            failure, now = re.sub(r"\d\w*", "", repr(error)), time.monotonic()
            if failure != self._failure or now - self._logged > REPEAT_ERROR_SECONDS:
                unexpected = not isinstance(error, ChangedarError)
                log.error("%s Each pass will try again.", error, exc_info=unexpected)
                self._failure, self._logged = failure, now
        else:
            if self._failure:
                log.info("Passes succeed again.")
            self._failure = ""


def serve(job: LiveJob) -> None:
    config = job.site.config
    period = max(config.interval, SHORTEST_PERIOD)
    attempts, watch = _Attempts(job), JumpWatch(job.clock)
    # A pass that overruns makes the scheduler skip a turn; the cursor makes up for it.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(
        timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
    )
    as_each_tick_settles = EPOCH + config.settle + timedelta(milliseconds=50)
    tasks = [(attempts.run, period.total_seconds())]
    if period.total_seconds() > REMINDER_SECONDS:
        tasks.append((job.remind, REMINDER_SECONDS))
    for task, seconds in tasks:
        trigger = IntervalTrigger(seconds=seconds, start_date=as_each_tick_settles, timezone=UTC)
        scheduler.add_job(task, trigger)
    with serving_metrics(job, config.metrics) if config.metrics else nullcontext():
        log.info('Watching "%s": a pass every %s.', config.name, format_duration(period))
        job.outbox.wake()
        # Not through next_run_time, which would shift every later pass away from the ticks.
        attempts.run()
        scheduler.start()
        while not job.stopping.wait(1):
            if warning := watch.look():
                log.warning("%s", warning)
                # Else the scheduler would sleep until the clock is back where it was.
                for task in scheduler.get_jobs():
                    task.reschedule(task.trigger)
        scheduler.shutdown()
    deadline = time.monotonic() + PARTING_WAIT
    job.outbox.deliver(give_up=lambda: time.monotonic() > deadline)
    log.info("Stopped.")
