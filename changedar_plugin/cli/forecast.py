import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from ..times import parse_duration, utc_now
from .options import OptionalConfigFile, Overrides, page_path, parsed
from .sources import ReadingsFile, SensorsFile, TopologyFile, opened
from .terminal import print_table, printable

if TYPE_CHECKING:
    from ..forecast.forecast import Forecast

PAGE_NAME = "forecast.html"
MOST_ROWS = 12
MOST_PERCENT, MOST_DEGREES = 20, 30


def forecast(
    config: OptionalConfigFile = None,
    readings: ReadingsFile = None,
    topology: TopologyFile = None,
    sensors: SensorsFile = None,
    horizon: Annotated[str, typer.Option(metavar="DURATION", help="Up to 7d.")] = "24h",
    tag: Annotated[
        list[str] | None, typer.Option(help="Show only this sensor. It may be repeated.")
    ] = None,
    site: Annotated[
        str, typer.Option(metavar="ELEMENT", help="One site's load: its element, name or a tag.")
    ] = "",
    if_voltage: Annotated[
        str, typer.Option(metavar="PERCENT", help="What if the site's voltage changed, as +5%.")
    ] = "0",
    if_warmer: Annotated[
        str, typer.Option(metavar="DEGREES", help="What if it were this much warmer.")
    ] = "0",
    out: Annotated[Path | None, typer.Option(help="Write a page with plots here.")] = None,
    write: Annotated[
        bool, typer.Option("--write", help="Write changedar_forecasts to InfluxDB.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Say what the readings will be, with a 90% band. In a pipe it prints CSV."""
    from ..forecast import wording
    from ..forecast.command import Question, make_forecast
    from ..forecast.exports import MEASUREMENT, write_csv, write_points
    from ..forecast.streamcast import UNCHANGED, WhatIf
    from ..pipeline.passes import Site

    what_if = WhatIf(
        _amount("--if-voltage", if_voltage, "%", MOST_PERCENT) / 100,
        _amount("--if-warmer", if_warmer, "°", MOST_DEGREES),
    )
    question = Question(parsed("--horizon", horizon, parse_duration), tag or (), site, what_if)
    page, done = out and page_path(out, PAGE_NAME), []
    if write and (readings or what_if != UNCHANGED):
        raise InputError("--write is for a site's own forecast, not for --readings or a what-if.")
    with opened(config, readings, topology, sensors, overrides, "Reading") as (source, progress):
        made = make_forecast(source, question, utc_now(), progress)
        if write and isinstance(source, Site):
            done.append(f"{write_points(made, source.connection):,} points are in {MEASUREMENT}.")
    if page:
        from ..report.forecast_page import render_forecast
        from ..report.writing import write_page

        write_page(render_forecast(made), page)
        done.append(f"The plots are in {page}.")
    if is_terminal := sys.stdout.isatty():
        _print_summary(made)
    else:
        write_csv(made, sys.stdout)
    for line in (*wording.caveats(made), *done):
        print(printable(line), file=sys.stdout if is_terminal else sys.stderr)


def _print_summary(made: "Forecast") -> None:
    from ..forecast import wording

    is_chosen = len(made.wanted) < len(made.sensors)
    shown = made.columns if is_chosen else made.largest_first[:MOST_ROWS]
    print(wording.headline(made), end="\n\n")
    print_table(wording.HEADER, (wording.row(made, column) for column in shown))
    print()
    if rest := len(made.columns) - len(shown):
        print(f"These are the largest. --tag or a pipe gives the other {rest:,}.")
    for line in filter(None, (wording.effect(made), wording.record(made))):
        print(printable(line))


def _amount(option: str, text: str, unit: str, most: float) -> float:
    try:
        if abs(amount := float(text.strip().removesuffix(unit))) <= most:
            return amount
    except ValueError:
        pass
    raise InputError(f'{option}: "{text}" is not a number from -{most}{unit} to +{most}{unit}.')
