import json
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import AsJson, OptionalConfigFile, Overrides
from .terminal import printable, progress_bar


def check(
    config: OptionalConfigFile = None,
    topology: Annotated[Path | None, typer.Option(help="Check only this topology.")] = None,
    test_alert: Annotated[
        bool, typer.Option("--test-alert", help="Also send a test alert to every destination.")
    ] = False,
    as_json: AsJson = False,
    overrides: Overrides = None,
) -> None:
    """Check a configuration against its files and servers, or count what a topology holds."""
    from ..config.loading import load_config
    from ..grid.formats.topology import load_topology
    from ..onboarding.check import check_site, check_topology
    from ..onboarding.connections import check_connections
    from ..pipeline.passes import Site

    if config and not topology:
        with (
            closing(Site(load_config(config, overrides or ()))) as site,
            progress_bar("Checking") as on_progress,
        ):
            checkup = check_site(site, on_progress)
            check_connections(site, checkup, test_alert)
    elif test_alert:
        raise InputError("--test-alert needs --config.")
    elif topology and not config:
        checkup = check_topology(load_topology(topology))
    else:
        raise InputError("Give either --config or --topology.")
    if as_json:
        print(
            json.dumps(checkup.facts | {"warnings": checkup.warnings, "problems": checkup.problems})
        )
    else:
        width = max(map(len, checkup.facts))
        for name, value in checkup.facts.items():
            label = name.replace("_", " ")
            for line in _lines(value):
                print(f"{label:<{width}}  {printable(line)}")
                label = ""
        for label, lines in (("Warning", checkup.warnings), ("Problem", checkup.problems)):
            for line in lines:
                print(f"{label}: {printable(line)}")
    if checkup.problems:
        raise typer.Exit(1)


def _lines(fact: object) -> list[str]:
    if isinstance(fact, dict):
        return [f"{name}: {value}" for name, value in fact.items()]
    if isinstance(fact, list):
        return [str(len(fact))]  # it may hold thousands; the warnings name examples
    if isinstance(fact, bool):
        return ["yes" if fact else "no"]
    return ["none yet" if fact is None else str(fact)]
