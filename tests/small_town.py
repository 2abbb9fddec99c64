"""A ring of four buses with awkward names, and events on it that are made by hand."""

from datetime import timedelta

from changedar_plugin.events.event import Event, SensorStep, Suspect
from changedar_plugin.grid.network import Element, Grid
from conftest import START

MINUTE = timedelta(minutes=1)
NAMES = ["</script><script>alert(1)</script>", "Feeder 1\\", 'Süd, "alt" <img src=x>', "{{ 7*7 }}"]
TAG = "a/b (1)+<i>"


def branch(key, *ends, name=""):
    return Element(key, name, ends=ends, closed_ends=ends)


def grid_of(pairs, positions=None):
    buses = sorted({bus for pair in pairs for bus in pair} | set(positions or ()))
    return Grid(
        "grid.json",
        [Element(f"bus:{bus}", position=(positions or {}).get(bus)) for bus in buses]
        + [branch(f"line:{n}", f"bus:{a}", f"bus:{b}") for n, (a, b) in enumerate(pairs)],
    )


TOWN = Grid(
    "grid.json",
    [
        Element(f"bus:{n}", name, position=position)
        for n, (name, position) in enumerate(
            zip(NAMES, [(0, 0), (90, 0), (90, 60), (0, 60)], strict=True)
        )
    ]
    + [branch(f"line:{n}", f"bus:{n}", f"bus:{(n + 1) % 4}") for n in range(4)],
)


def event(identity, minute, grid=TOWN, **changes):
    title = f"Line outage near {grid.name('bus:0')}"
    usual = {
        "id": identity,
        "grid": "north",
        "time": START + minute * MINUTE,
        "reported_at": START + (minute + 5) * MINUTE,
        "kind": "outage",
        "severity": "critical",
        "score": 400.0,
        "elements": ("bus:0", "line:0", "bus:1"),
        "suspects": (
            Suspect("line:0", grid.name("line:0"), 0.91),
            Suspect("line:1", grid.name("line:1"), 0.07),
        ),
        "title": title,
        "summary": f"{title}. Current rose.",
        "sensors": (SensorStep(TAG, "line:3", "i_from_ka", "kA", 0.212, 0.388),),
    }
    return Event(**usual | changes)


OUTAGE = event("a1", 60)
RESTORATION = event(
    "b2", 80, kind="restoration", severity="info", title="Line restored", resolves=("a1",)
)
FAULT = event(
    "c3",
    60,
    kind="sensor_fault",
    severity="warning",
    title="Sensor silent",
    summary="Sensor silent.",
    elements=("bus:2",),
    suspects=(),
    sensors=(SensorStep("U2", "bus:2", "vm_pu", "pu", 1.02, None),),
)
