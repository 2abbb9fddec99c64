"""The command line: parse, call, print. Commands import their work late, so that help is quick."""

import atexit
import gc
import os
import sys

import typer

from ..errors import ChangedarError
from . import (
    audit,
    check,
    demo,
    detect,
    evaluate,
    events,
    forecast,
    init,
    place,
    report,
    run,
    simulate,
    status,
    trace,
)
from .terminal import start_logging

app = typer.Typer(
    help="Says when, where and most likely which line, from the readings in your historian.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    detect.detect,
    init.init,
    check.check,
    audit.audit,
    run.run,
    run.backfill,
    status.status,
    status.close,
    events.events,
    report.report,
    trace.trace,
    forecast.forecast,
    simulate.simulate,
    evaluate.evaluate,
    place.place,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"changedar {version('changedar-plugin')}")
        raise typer.Exit


@app.callback()
def _start(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print it."),
) -> None:
    start_logging()


def main() -> None:
    # Else Python spends a second, as it ends, on collecting what the system frees anyway.
    atexit.register(gc.freeze)
    try:
        app(prog_name="changedar")
    except ChangedarError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        print(f"{error.filename or 'changedar'}: {error.strerror}.", file=sys.stderr)
        sys.exit(1)
