"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from ..errors import InputError

T = TypeVar("T")

ConfigFile = Annotated[Path, typer.Option("--config", help="The YAML configuration.")]
OptionalConfigFile = Annotated[
    Path | None, typer.Option("--config", help="The YAML configuration.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as detection.window=5."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print events; store and send nothing.")]


def parsed(option: str, text: str, parse: Callable[[str], T]) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None


def page_path(out: Path, usual_name: str) -> Path:
    """What `--out` means for a command that writes a page."""
    page = out / usual_name if out.is_dir() else out
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} is neither a folder nor a name that ends in .html.")
    return page
