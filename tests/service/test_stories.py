"""Random stories. After each step: while a line is out, exactly one page covers it, and that page
ends only when the line is back or a person says so. `make stories` tells many more."""

import os
import random
from contextlib import suppress
from unittest.mock import patch

import pytest

from changedar_plugin.delivery.outbox import Outbox
from changedar_plugin.errors import ChangedarError
from valley import MINUTE, RING, SPURS, Valley, line_to, subject

pytest_plugins = ["destinations"]
FIRST, STORIES = int(os.environ.get("FIRST_STORY", 0)), int(os.environ.get("STORIES", 3))
ONCE_FAILED = [121, 571, 585, 656, 706, 911]
STEPS = 8
SETTLED = 22  # minutes of readings that make a switching final, at the longest window and interval


class Story:
    def __init__(self, valley, seed):
        self.valley, self.chance, self.told = valley, random.Random(seed), []
        self.shift, self.unmapped = 0, ()
        self.calm = SETTLED  # minutes of readings since the last switching
        self.outages = []  # each is [line, when it began, when it ended or None]
        self.closed = {}  # the outage of each page that a person has closed

    def step(self):
        kinds = [self.switch] * 4 + [self.gap, self.stoppage, self.kill, self.reset]
        action = self.chance.choice([*kinds, self.damage, self.edit, self.edit, self.close])
        self.told.append((f"{self.valley.time:%H:%M}", action.__name__, action()))
        # Often so short that the next step falls between an announcement and its final word.
        self.watch(self.chance.choice([1, 3, 6, 8, SETTLED]))

    def watch(self, minutes):
        self.valley.watch(minutes, every=self.chance.choice([4, SETTLED]))
        self.calm += minutes
        self.check()

    def switch(self):
        self.watch(max(SETTLED - self.calm, 0))
        return self.switch_unseen()

    def switch_unseen(self):
        valley = self.valley
        line = self.chance.choice(SPURS + ([*valley.out & {*RING}] or [self.chance.choice(RING)]))
        if line in valley.out:
            self.outage_of(line)[2] = valley.time
        else:
            self.outages.append([line, valley.time, None])
        valley.out ^= {line}
        self.calm = 0
        return line

    def gap(self):
        self.watch(max(SETTLED - self.calm, 0))
        self.valley.wait(10, recorded=False).watch()
        line = self.switch_unseen() if self.chance.random() < 0.5 else None
        self.valley.wait(self.chance.choice([10, 40]), recorded=False).watch()
        self.calm = 0
        return line

    def stoppage(self):
        self.valley.stop()
        lines = []
        for _ in range(self.chance.randint(1, 2)):
            self.valley.wait(SETTLED)
            lines.append(self.switch_unseen())
        self.calm = self.chance.choice([5, 45])
        self.valley.wait(self.calm)
        return lines

    def kill(self):
        """Within one of the next pass's transactions, and before it has waited for delivery."""
        valley, post, posts = self.valley, Outbox.post, iter(range(self.chance.randint(0, 2)))

        def post_or_die(outbox, news):
            if next(posts, None) is None:
                raise ChangedarError("killed")
            post(outbox, news)

        valley.wait(2)
        self.calm += 2
        with patch.object(Outbox, "post", post_or_die), suppress(ChangedarError):
            valley.job.detect()
        valley.stop()

    def reset(self):
        self.valley.restart(reset=True)

    def damage(self):
        self.valley.damage()
        self.valley.restart(reset=True)

    def edit(self):
        valley, pick = self.valley, self.chance.choice
        changes = pick([{"interval": pick(["1m", "2m"])}, {"detection": {"window": pick([3, 5])}}])
        if pick([True, False]):
            self.shift, self.unmapped, changes = pick(range(6)), pick([(), ("U.Au",)]), {}
            valley.export(self.shift)
            valley.map(self.shift, self.unmapped)
        valley.restart(**changes)
        return changes or (self.shift, self.unmapped)

    def close(self):
        if not (pages := self.valley.pages):
            return None
        page = pages[self.chance.choice(list(pages))]
        self.closed[page["id"]] = self.outage_of(subject(page))
        self.valley.close(page["id"])
        assert page["id"] not in self.valley.pages
        return subject(page)

    def outage_of(self, line):
        return next((o for o in reversed(self.outages) if o[0] == line), None)

    def check(self):
        valley, covered = self.valley, {}
        for notice in valley.notices:
            if notice["status"] == "firing":
                begun = notice["started_at"]
                own = [o for o in self.outages if o[0] == subject(notice) and began_by(o, begun)]
                assert own, f"a page for nothing: {notice['summary']}"
                assert own[-1] not in covered.values(), f"paged twice: {notice['summary']}"
                covered[notice["id"]] = own[-1]
            elif notice["status"] == "resolved" and notice["id"] not in self.closed:
                assert covered[notice["id"]][2], f"ended as {notice['reason']}, but is out"
        if self.calm >= SETTLED:
            due = [o[0] for o in self.outages if not o[2] and o not in self.closed.values()]
            assert sorted(map(subject, valley.pages.values())) == sorted(due)


def began_by(outage, time):
    """A tick of two minutes may begin before the outage in it."""
    return f"{outage[1] - 2 * MINUTE:%Y-%m-%dT%H:%M:%SZ}" <= time


@pytest.mark.parametrize("seed", sorted({*range(FIRST, FIRST + STORIES), *ONCE_FAILED}))
def test_one_page_covers_whatever_is_out(seed, tmp_path, influxd, bucket, receiver):
    valley = Valley(tmp_path, influxd, bucket, receiver, seed, model=seed % 25 == 24)
    story = Story(valley, seed)
    try:
        valley.wait(110).watch()
        for _ in range(STEPS):
            story.step()
        story.watch(SETTLED)
        assert sorted(line_to(out.name) for out in valley.status().out) == sorted(valley.out)
    finally:
        print(*story.told, sep="\n")
        for notice in valley.notices:
            print(*(notice[key] for key in ("changed_at", "id", "status", "reason", "summary")))
        valley.stop()
        influxd.rows(f"DROP DATABASE {bucket}")
