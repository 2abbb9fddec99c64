import json
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..times import parse_duration
from .options import parsed


def evaluate(
    events: Annotated[Path, typer.Option(help="JSON Lines, from detect or events.")],
    labels: Annotated[Path, typer.Option(help="A CSV of time,kind,element[,visible].")],
    interval: Annotated[str, typer.Option(metavar="DURATION", help="The length of a tick.")],
    tolerance: Annotated[int, typer.Option(min=0, help="Ticks that a date may be off.")] = 1,
) -> None:
    """Score events against what is known to have happened."""
    from ..simulation import evaluation

    tick = parsed("--interval", interval, parse_duration)
    if not tick:
        raise InputError("--interval: must be longer than zero.")
    found, known = evaluation.read_events(events), evaluation.read_labels(labels)
    print(json.dumps(evaluation.evaluate(found, known, tick, tolerance)))
