"""Which of a database's retention policies holds the readings."""

from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import datetime, timedelta

from ..config.influxdb import InfluxDB
from ..errors import ChangedarError
from ..grid.network import Grid
from ..historian.catalogue import other_policies
from ..historian.connection import Connection, InfluxError
from .draft import Draft, draft_site

ABANDONED = timedelta(days=1)  # so far behind the others, a policy is no longer written to


def best_draft(
    settings: InfluxDB,
    grid: Grid,
    now: datetime,
    measurements: Sequence[str],
    on_progress: Callable[[float], None],
) -> tuple[Draft, list[str]]:
    """The draft, and the other buckets that have readings. A policy that is named is kept to."""
    with closing(Connection(settings)) as connection:
        buckets = [settings.bucket, *([] if "/" in settings.bucket else other_policies(connection))]
    drafts, failures = [], []
    for bucket in buckets:
        with closing(Connection(settings.model_copy(update={"bucket": bucket}))) as connection:
            try:
                drafts.append(draft_site(connection, grid, now, measurements, on_progress))
            except ChangedarError as error:
                if isinstance(error, InfluxError) and (error.status or 500) >= 500:
                    raise  # that says nothing of what the policy holds
                failures.append(error)
    if not drafts:
        raise failures[0]
    drafts = [draft for draft in drafts if _meters(draft)] or drafts
    newest = max(draft.newest for draft in drafts)
    # A downsampled copy has the same meters at a longer interval.
    best = max(drafts, key=lambda d: (newest - d.newest < ABANDONED, _meters(d), -d.interval))
    return best, [draft.bucket for draft in drafts if draft is not best]


def _meters(draft: Draft) -> int:
    return len(
        {(row.sensor.element, row.sensor.quantity) for row in draft.rows if row.sensor.element}
    )
