import os
import shlex
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, suggestion
from ..times import format_duration, format_time, utc_now
from .terminal import printable, progress_bar

if TYPE_CHECKING:
    from ..config.influxdb import InfluxDB
    from ..onboarding.draft import Draft


def init(
    topology: Annotated[Path | None, typer.Option(help="The grid model or edge list.")] = None,
    url: Annotated[
        str | None, typer.Option("--influxdb", metavar="URL", help="As http://127.0.0.1:8086.")
    ] = None,
    bucket: Annotated[str | None, typer.Option(help="Needed if there are several.")] = None,
    measurement: Annotated[
        list[str] | None, typer.Option(help="Look only at this one; may be repeated.")
    ] = None,
    username: Annotated[str | None, typer.Option(help="For InfluxDB 1 with a password.")] = None,
    name: Annotated[str | None, typer.Option(help="What alerts call this grid.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Look at InfluxDB and a topology, and draft a configuration and a sensor map.

    On a terminal it asks for what is missing. A token is read from INFLUX_TOKEN, and a password
    from INFLUX_PASSWORD; neither is written to a file.
    """
    from ..grid.formats.topology import load_topology
    from ..onboarding.draft_files import CONFIG_NAME, MAP_NAME, config_text, map_text
    from ..onboarding.policies import best_draft

    config, sensors = out / CONFIG_NAME, out / MAP_NAME
    for path in (config, sensors):
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another --out, or replace it with --force.")
    topology = topology or Path(_ask("--topology", "Topology file")).expanduser()
    grid = load_topology(topology)
    url = url or _ask("--influxdb", "Address of InfluxDB", "http://127.0.0.1:8086")
    settings = _with_bucket(_server(url, username), bucket)
    with progress_bar("Looking") as on_progress:
        draft, others = best_draft(settings, grid, utc_now(), measurement or (), on_progress)
    if others or draft.bucket != settings.bucket:
        also = f" There are readings in {', '.join(others)} too; --bucket chooses." * bool(others)
        print(printable(f'The readings are taken from "{draft.bucket}".{also}'))
    settings = settings.model_copy(update={"bucket": draft.bucket})
    out.mkdir(parents=True, exist_ok=True)
    # With a byte-order mark, or Excel would garble any name beyond ASCII.
    sensors.write_text(map_text(draft, grid), encoding="utf-8-sig", newline="")
    text = config_text(
        draft, name or topology.name.split(".")[0] or "grid", topology, settings, out
    )
    config.write_text(text, encoding="utf-8")
    _report(draft, config, sensors)


def _ask(option: str, question: str, default: str | None = None, hint: str = "") -> str:
    if not sys.stdin.isatty():
        raise InputError(f"{option} is needed. {hint}".strip())
    if hint:
        print(hint, file=sys.stderr)
    return str(typer.prompt(question, default, err=True)).strip()


def _server(url: str, username: str | None) -> "InfluxDB":
    from pydantic import ValidationError

    from ..config.influxdb import InfluxDB
    from ..onboarding.draft_files import PASSWORD_VARIABLE, TOKEN_VARIABLE

    key, variable = ("password", PASSWORD_VARIABLE) if username else ("token", TOKEN_VARIABLE)
    content = {"url": url, "username": username, key: os.environ.get(variable) or None}
    try:
        return InfluxDB.model_validate(content | {"bucket": "_"})
    except ValidationError as error:
        problem = error.errors()[0]
        source = "--influxdb" if problem["loc"] == ("url",) else variable
        raise InputError(f"{source}: {problem['msg'].removeprefix('Value error, ')}.") from None


def _with_bucket(server: "InfluxDB", bucket: str | None) -> "InfluxDB":
    from ..historian.catalogue import list_buckets
    from ..historian.connection import Connection, InfluxError
    from ..historian.versions import mapping_advice

    with closing(Connection(server)) as connection:
        try:
            buckets = list_buckets(connection)
        except InfluxError as error:
            if error.status == 401:
                raise InputError(
                    f"InfluxDB at {server.url} wants other credentials. Set INFLUX_TOKEN, or give "
                    "--username and set INFLUX_PASSWORD."
                ) from None
            if error.status is None:
                raise
            buckets = []  # these credentials may read a bucket without being allowed to list it
        advice = mapping_advice(bucket or "NAME") * connection.server.may_need_mapping
    listed = printable(f"The buckets are: {', '.join(buckets)}.") if buckets else ""
    if not bucket:
        bucket = buckets[0] if len(buckets) == 1 else _ask("--bucket", "Bucket", hint=listed)
    if buckets and bucket.partition("/")[0] not in {name.partition("/")[0] for name in buckets}:
        raise InputError(
            f'There is no bucket "{bucket}".{suggestion(bucket, buckets)} {listed} {advice}'.strip()
        )
    return server.model_copy(update={"bucket": bucket})


def _report(draft: "Draft", config: Path, sensors: Path) -> None:
    matched = [row for row in draft.rows if row.sensor.element]
    doubtful, left = sum(bool(row.doubts) for row in matched), len(draft.rows) - len(matched)
    steps = []
    if doubtful:
        steps.append(f'In {sensors}, settle each row with a "doubt", and empty that cell.')
    if left:
        steps.append(
            f'In {sensors}, {left} rows have "use" set to no. For each that you want, fill in '
            'element, index and quantity, and set "use" to yes.'
        )
    option = f"--config {shlex.quote(str(config))}"
    steps = [*(steps or [f"Look over {sensors}."]), f"changedar check {option}"]
    steps.append(f"changedar run {option}")
    print(f"Wrote {config} and {sensors}, with an interval of {format_duration(draft.interval)}.")
    print(
        f"Signals: {len(matched) - doubtful} matched to an element, "
        f"{doubtful} guessed, {left} left out."
    )
    if utc_now() - draft.newest > max(timedelta(hours=1), 3 * draft.interval):
        print(
            f"The readings end at {format_time(draft.newest)}. `run` watches the present; "
            "`changedar backfill` looks at the past."
        )
    print("\nNext:")
    for number, step in enumerate(steps, 1):
        print(f"  {number}. {step}")
