"""Results go to standard output; logs and progress go to standard error."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..errors import ChangedarError
from ..events.event import Event
from ..times import format_time

if TYPE_CHECKING:
    from ..events.coverage import Coverage

PIPED_WIDTH = 160


class _TextLines(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # One line, whatever a name holds.
        grid = getattr(record, "grid", None)
        text = f"[{grid}] {record.message}" if grid else record.message
        return f"{_logged_at(record)} {record.levelname} {printable(text)}"


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": _logged_at(record),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if grid := getattr(record, "grid", None):
            entry["grid"] = grid
        if isinstance(event := getattr(record, "event", None), Event):
            entry["event"] = event.to_json()
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def _logged_at(record: logging.LogRecord) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_TextLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    # Its warnings quote whole addresses, and a webhook's is a secret.
    logging.getLogger("urllib3").setLevel(logging.ERROR)


@contextmanager
def json_logs() -> Iterator[None]:
    """Within this, all that reaches standard error is JSON, even the error that ends the run."""
    for handler in logging.root.handlers:
        handler.setFormatter(_JsonLines())
    logging.captureWarnings(True)
    try:
        yield
    except ChangedarError as error:
        logging.getLogger(__name__).error("%s", error)
        sys.exit(error.exit_status)
    finally:
        logging.captureWarnings(False)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(name, overflow="fold", no_wrap=name.startswith("Time"))
    for row in rows:
        # As Text, so that brackets in a name are not taken for markup.
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else PIPED_WIDTH).print(table)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def print_json_line(event: Event) -> None:
    # In one piece, as several grids may print at once.
    print(json.dumps(event.to_json()) + "\n", end="", flush=True)


def print_events(events: Sequence[Event], as_json: bool) -> None:
    if as_json:
        for event in events:
            print_json_line(event)
    elif events:
        rows = [(format_time(e.time), e.id[:8], e.severity, e.summary) for e in events]
        print_table(("Time", "Id", "Severity", "Event"), rows)
    else:
        print("No events are stored. `changedar report` says how much has been judged.")


def print_findings(events: Sequence[Event], coverage: "Coverage", as_json: bool) -> None:
    """What was judged comes first, and never among JSON lines."""
    print(coverage.told(len(events)), file=sys.stderr if as_json else sys.stdout, flush=True)
    if events:
        print_events(events, as_json)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. It draws only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)
