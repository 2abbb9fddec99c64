import json
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import AsJson, OptionalConfigFile, Overrides
from .terminal import printable


def check(
    config: OptionalConfigFile = None,
    topology: Annotated[Path | None, typer.Option(help="Check only this topology.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
) -> None:
    """Check a configuration against its files and servers, or count what a topology holds."""
    from ..config.loading import load_config
    from ..grid.topology import load_topology
    from ..service.check import Checkup, check_site
    from ..service.passes import Site

    if config and not topology:
        with closing(Site(load_config(config, overrides or ()))) as site:
            checkup = check_site(site)
    elif topology and not config:
        checkup = Checkup(dict(load_topology(topology).counts()))
    else:
        raise InputError("Give either --config or --topology.")
    if as_json:
        print(
            json.dumps(checkup.facts | {"warnings": checkup.warnings, "problems": checkup.problems})
        )
    else:
        for name, value in checkup.facts.items():
            shown = ("no", "yes")[value] if isinstance(value, bool) else value
            print(f"{name.replace('_', ' '):<14}{'none yet' if value is None else shown}")
        for label, lines in (("Warning", checkup.warnings), ("Problem", checkup.problems)):
            for line in lines:
                print(f"{label}: {printable(line)}")
    if checkup.problems:
        raise typer.Exit(1)
