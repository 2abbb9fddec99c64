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
    from ..diagnose.visibility import unseen_outages
    from ..report.gather import write_report
    from ..simulation.demo import run_demo
    from ..simulation.evaluation import match, read_labels

    with nullcontext(out) if out else TemporaryDirectory() as folder:
        result = run_demo(Path(folder), influxdb, bucket)
        labels = read_labels(result.scenario.labels)
    report = result.report
    pairs = [(label, match(label, report.events, report.timeline.interval)) for label in labels]
    unseen = unseen_outages(report.grid, report.sensors)
    why = dict.fromkeys(unseen, ": the loss of this line moves no sensor enough to be seen")
    rows = [
        (
            f"{label.time:%H:%M}",
            f"{label.kind.replace('_', ' ')}: {report.grid.label(label.element)}",
            f"{event.time:%H:%M} {event.summary}"
            if event
            else "not found" + why.get(label.element, ""),
        )
        for label, event in pairs
    ]
    others = [event for event in report.events if all(event != found for _, found in pairs)]
    rows += [(f"{event.time:%H:%M}", "nothing", event.summary) for event in others]
    print_table(("Time", "Injected", "Found"), sorted(rows))
    found = sum(event is not None for _, event in pairs)
    print(f"\nFound {found} of the {len(labels)} injected events, and {len(others)} others.")
    if influxdb:
        print(f'They are in the measurement changedar_events of "{bucket}".')
    if out:
        write_report(report, out / PAGE_NAME)
        print(f"The grid, sensor map, readings and labels are in {out}.")
        print(f"Open {out / PAGE_NAME} in a browser to see each event on the network.")
    else:
        print("With --out FOLDER it also writes a report, with each event on the network.")
