"""Run each grid's live job at every tick until told to stop."""

import logging
import re
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from ..config.settings import Config
from ..delivery.outbox import PARTING_WAIT
from ..errors import ChangedarError
from ..times import EPOCH, format_duration
from .clock import JumpWatch
from .fleet import PASSES_AT_ONCE, Fleet, Member
from .live import LiveJob
from .metrics import serving_metrics

SHORTEST_PERIOD = timedelta(seconds=1)
REMINDER_SECONDS = 60  # between passes that are further apart than this
REOPEN_SECONDS = 60
REPEAT_ERROR_SECONDS = 600
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
log = logging.getLogger(__name__)


def stop_on_signals(fleet: Fleet) -> None:
    """The block in hand is committed first."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: fleet.stopping.set())


class _Attempts:
    """Passes that raise nothing, and do not log one failure at every tick."""

    def __init__(self, job: LiveJob) -> None:
        self._job, self._failure, self._logged = job, "", 0.0
        self._busy = threading.Lock()

    def run(self) -> None:
        """A pass that overruns makes the next be skipped; the cursor makes up for it."""
        if not self._job.stopping.is_set() and self._busy.acquire(blocking=False):
            try:
                self._run()
            finally:
                self._busy.release()

    def _run(self) -> None:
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


def serve(fleet: Fleet) -> None:
    """The fleet has been opened. Its grids that could not be are tried again from time to time."""
    if not (jobs := [member.job for member in fleet.members if member.job]):
        fleet.raise_failures()
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(
        timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
    )
    watch, reopened = JumpWatch(jobs[0].clock), time.monotonic()
    addresses = dict.fromkeys(m.config.metrics for m in fleet.members if m.config)
    with ExitStack() as servers:
        for address in filter(None, addresses):
            servers.enter_context(serving_metrics(fleet.members, address))
        scheduler.start()
        for member in fleet.members:
            _schedule(scheduler, fleet, member)
        while not fleet.stopping.wait(1):
            if warning := watch.look():
                log.warning("%s", warning)
                # Else the scheduler would sleep until the clock is back where it was.
                for task in scheduler.get_jobs():
                    with suppress(JobLookupError):  # a first pass, which has begun meanwhile
                        task.reschedule(task.trigger)
            for member in fleet.members:
                with suppress(ChangedarError):  # the passes will say what is wrong with the state
                    if member.job:
                        member.job.outbox.heed()
            if time.monotonic() - reopened > REOPEN_SECONDS:
                for member in fleet.open():
                    _schedule(scheduler, fleet, member)
                reopened = time.monotonic()
        scheduler.remove_all_jobs()  # a shutdown alone trips up a task that is being handed out
        scheduler.shutdown()
    deadline = time.monotonic() + PARTING_WAIT

    def part(member: Member) -> None:
        if member.job:
            member.job.outbox.deliver(give_up=lambda: time.monotonic() > deadline)

    fleet.for_each(part)
    log.info("Stopped.")


def period_of(config: Config) -> timedelta:
    return max(config.interval, SHORTEST_PERIOD)


def _schedule(scheduler: BackgroundScheduler, fleet: Fleet, member: Member) -> None:
    if not (job := member.job):
        return
    config, attempts = job.site.config, _Attempts(job)
    period = period_of(config)
    # Each historian has its own threads, so that one that hangs holds up only its own grids.
    with suppress(ValueError):  # it has them already
        scheduler.add_executor(ThreadPoolExecutor(PASSES_AT_ONCE), config.influxdb.url)

    def add(task: Callable[[], None], seconds: float | None, executor: str) -> None:
        as_each_tick_settles = EPOCH + config.settle + timedelta(milliseconds=50)
        trigger = seconds and IntervalTrigger(
            seconds=seconds, start_date=as_each_tick_settles, timezone=UTC
        )
        scheduler.add_job(fleet.speaking_of(member)(task), trigger, executor=executor)

    log.info('Watching "%s": a pass every %s.', config.name, format_duration(period))
    job.outbox.wake()
    # The first pass is a task apart: next_run_time would shift every later one away from the ticks.
    add(attempts.run, None, config.influxdb.url)
    add(attempts.run, period.total_seconds(), config.influxdb.url)
    if period.total_seconds() > REMINDER_SECONDS:
        add(job.remind, REMINDER_SECONDS, "default")
