"""Putting a page on disk."""

from pathlib import Path

from ..errors import ChangedarError


def write_page(page: str, path: Path) -> None:
    """An earlier page stays whole until the new one is."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(page, encoding="utf-8", errors="replace", newline="")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ChangedarError(f"{path} cannot be written: {error.strerror}.") from None
