from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from .report import PAGE_NAME
from .terminal import print_table


def demo(
    out: Annotated[
        Path | None, typer.Option(help="Keep the report and files in this folder.")
    ] = None,
    influxdb: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Go through this server. A token is read from INFLUX_TOKEN."
        ),
    ] = None,
    bucket: Annotated[str, typer.Option(help="Where to write on that server.")] = "changedar_demo",
) -> None:
    """Simulate a day with outages on an example grid, and find them."""
    from ..report.gather import write_report
    from ..simulation.demo import run_demo
    from ..simulation.labels import ROUTINE, read_labels
    from ..simulation.matching import compare

    with nullcontext(out) if out else TemporaryDirectory() as folder:
        result = run_demo(Path(folder), influxdb, bucket)
        labels = read_labels(result.scenario.labels)
    report = result.report
    outcome = compare(report.events, labels, report.timeline.interval)
    rows = [
        (
            f"{label.time:%H:%M}",
            f"{label.kind.replace('_', ' ')}: {report.grid.label(label.element)}",
            f"{event.time:%H:%M} {event.summary}"
            if event
            else "not found" + ("" if label.visible else ": it moves no sensor enough to be seen"),
        )
        for label, event in (*outcome.matches, *outcome.unseen)
    ]
    others = [*outcome.false_alarms, *outcome.wrongly_blamed]
    rows += [(f"{event.time:%H:%M}", "nothing to report", event.summary) for event in others]
    print_table(("Time", "Injected", "Found"), sorted(rows))
    found, wanted = sum(event is not None for _, event in outcome.matches), len(outcome.matches)
    print(f"\nFound {found} of the {wanted} injected events, and {len(others)} others.")
    routine = sum(label.kind in ROUTINE for label in labels)
    print(
        f"The day also held {routine} steps of taps, capacitors and large loads, "
        "on a grid that differs from its model."
    )
    if influxdb:
        print(f'They are in the measurement changedar_events of "{bucket}".')
    if out:
        write_report(report, out / PAGE_NAME)
        print(f"The grid, sensor map, readings and labels are in {out}.")
        print(f"Open {out / PAGE_NAME} in a browser to see each event on the network.")
    else:
        print("With --out FOLDER it also writes a report, with each event on the network.")
