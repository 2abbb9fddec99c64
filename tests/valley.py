"""A tiny grid whose lines a test switches, with a real historian and a clock that the test sets.

    Quelle - Au - Berg - Dorf - Quelle is a ring; Hof hangs on Berg, and Mill on Dorf.

PYTEST_DONT_REWRITE: tests import this before they name it as a plugin for its fixtures.
"""

import copy
import shutil
from contextlib import ExitStack, closing
from datetime import timedelta
from functools import cache

import numpy as np
import pandapower as pp
import pytest
import yaml

from changedar_plugin.config.loading import load_config
from changedar_plugin.pipeline.passes import Site
from changedar_plugin.service.closing import close_event
from changedar_plugin.service.live import LiveJob
from changedar_plugin.service.status import site_status
from changedar_plugin.times import EPOCH, epoch_nanoseconds, utc_now

MINUTE = timedelta(minutes=1)
BUSES = ["Quelle", "Au", "Berg", "Dorf", "Hof", "Mill"]
RING = ["Quelle–Au", "Au–Berg", "Berg–Dorf", "Dorf–Quelle"]
SPURS = ["Berg–Hof", "Dorf–Mill"]
LINES = RING + SPURS
TAGS = [f"U.{bus}" for bus in BUSES] + [f"I.{line}" for line in LINES]


def indices(shift):
    """As an export has them; each `shift` turns them all by one."""
    return {name: (n + shift) % 6 for names in (BUSES, LINES) for n, name in enumerate(names)}


@cache
def network(shift=0, without=""):
    net, index = pp.create_empty_network(), indices(shift)
    for name in BUSES:
        pp.create_bus(net, 20, name, index[name])
    pp.create_ext_grid(net, index["Quelle"])
    for name, load in zip(BUSES[1:], (1.0, 0.6, 1.2, 1.4, 0.7), strict=True):
        pp.create_load(net, index[name], load, load / 4)
    for name in (line for line in LINES if line != without):
        ends = (index[end] for end in name.split("–"))
        pp.create_line(net, *ends, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", index=index[name])
    return net


@cache
def levels(out):
    net = copy.deepcopy(network())
    net.line["in_service"] = [line not in out for line in LINES]
    pp.runpp(net, numba=False)
    return np.nan_to_num(np.concatenate([net.res_bus.vm_pu, net.res_line.i_from_ka]))


with_model = pytest.mark.parametrize("valley", [True], ids=["model"], indirect=True)


class Valley:
    """Without `model` its topology is an edge list, which is several times quicker."""

    def __init__(self, folder, influxd, bucket, receiver, seed=0, model=False):
        self.model = model
        self.folder, self.influxd, self.bucket, self.receiver = folder, influxd, bucket, receiver
        # Within the day for which Alertmanager holds an alert, and at one place among the refits.
        self.start = utc_now() - timedelta(hours=17)
        self.start -= (self.start - EPOCH) % timedelta(hours=6)
        self.time, self.out, self.gains = self.start, set(), np.ones(len(TAGS))
        self.job, self._open, self._noise = None, ExitStack(), np.random.default_rng(seed)
        self.config = folder / "changedar.yaml"
        self.settings = {
            "name": "valley",
            "topology": "grid.json" if model else "grid.csv",
            "sensors": "sensors.csv",
            "interval": "1m",
            "influxdb": {"url": influxd.url, "bucket": bucket},
            "outputs": {"webhooks": [{"url": receiver.url}]},
        }
        self.export()
        self.map()
        self.configure()

    def export(self, shift=0, without=""):
        if self.model:
            text = pp.to_json(network(shift, without))
        else:
            lines = (line for line in sorted(LINES, key=indices(shift).get) if line != without)
            text = "\n".join(["source,target", *(line.replace("–", ",") for line in lines)])
        (self.folder / self.settings["topology"]).write_text(text)

    def map(self, shift=0, without=()):
        index, rows = indices(shift), ["tag,element,index,quantity"]
        for tag in (tag for tag in TAGS if tag not in without):
            name = tag[2:]
            if name in BUSES:
                place = f"bus,{index[name]}" if self.model else f"node,{name}"
                rows.append(f"{tag},{place},vm_pu")
            else:
                rows.append(f"{tag},{'line' if self.model else 'edge'},{index[name]},i_from_ka")
        (self.folder / "sensors.csv").write_text("\n".join(rows), encoding="utf-8")

    def configure(self, **changes):
        self.settings |= changes
        self.config.write_text(yaml.safe_dump(self.settings))

    def clock(self):
        return self.time + timedelta(seconds=20)

    def wait(self, minutes, recorded=True):
        """The grid goes on, whether or not anyone watches."""
        usual, noise = levels(frozenset(self.out)) * self.gains, np.repeat([0.0002, 0.004], 6)
        rows = usual * (1 + noise * self._noise.standard_normal((minutes, len(TAGS))))
        points = [
            f"scada,tag={tag} value={value!r} {epoch_nanoseconds(self.time + n * MINUTE)}"
            for n, row in enumerate(rows.tolist())
            for tag, value in zip(TAGS, row, strict=True)
            if not np.isnan(value)
        ]
        if recorded and points:
            self.influxd.write(points, self.bucket)
        self.time += minutes * MINUTE
        return self

    def restart(self, reset=False, **changes):
        self.stop()
        self.configure(**changes)
        site = self._open.enter_context(closing(Site(load_config(self.config))))
        self.job = self._open.enter_context(closing(LiveJob(site, clock=self.clock, reset=reset)))
        return self

    def stop(self):
        self._open.close()
        self.job = None

    def damage(self):
        self.stop()
        shutil.rmtree(self.folder / "state")
        (self.folder / "state").mkdir()
        (self.folder / "state/changedar.sqlite").write_bytes(b"not a database" * 99)

    def watch(self, minutes=0, every=10):
        """Time passes, with a pass every so many minutes."""
        for done in range(0, minutes or 1, every):
            self.wait(min(every, minutes - done))
            health = (self.job or self.restart().job).run_pass()
        return health

    def trip(self, line, minutes=10):
        self.out.add(line)
        self.watch(minutes)

    def mend(self, line, minutes=10):
        self.out.remove(line)
        self.watch(minutes)

    def close(self, event, **options):
        self.stop()
        return close_event(load_config(self.config), event, clock=self.clock, **options)

    def status(self):
        with closing(Site(load_config(self.config))) as site:
            return site_status(site, self.clock())

    def rows(self, measurement):
        return self.influxd.rows(f"SELECT * FROM changedar_{measurement}", self.bucket)

    @property
    def notices(self):
        """What the webhook has heard, less the repeats that it drops by their key."""
        return list({body["key"]: body for body in self.receiver.bodies}.values())

    @property
    def heard(self):
        """Beginnings and ends of pages: the line or the title, and "firing" or the reason."""
        return [
            (subject(notice), notice["reason"] or "firing")
            for notice in self.notices
            if notice["status"] != "revised"
        ]

    @property
    def pages(self):
        """The latest notice of each open one, by id."""
        latest = {notice["id"]: notice for notice in self.notices}
        return {key: notice for key, notice in latest.items() if notice["status"] != "resolved"}


def switchings(events):
    """Without a model, a load step may be told beside one."""
    return [event for event in events if event["kind"] in ("outage", "restoration")]


def line_to(name):
    """On an edge list, a blackout is put down to its node."""
    return next((spur for spur in SPURS if spur.endswith(name)), name)


def subject(notice):
    suspects = notice["events"][0]["suspects"]
    return line_to(suspects[0]["name"]) if suspects else notice["title"]


@pytest.fixture
def valley(request, tmp_path, influxd, bucket, receiver):
    """Watched for long enough to have learned the noise."""
    valley = Valley(tmp_path, influxd, bucket, receiver, model=getattr(request, "param", False))
    valley.wait(200).watch()
    yield valley
    valley.stop()
