"""The kinds of value that the configuration holds."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from ..times import parse_duration, parse_time, parse_zone


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False
    )


def _duration(value: Any) -> timedelta:
    if isinstance(value, timedelta):
        return value
    return timedelta() if str(value) == "0" else parse_duration(str(value))


def _time(value: Any) -> datetime:
    if isinstance(value, date):
        value = value.isoformat()
    return parse_time(str(value)).astimezone(UTC)


def _known_zone(name: str) -> str:
    parse_zone(name)
    return name


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


def checked_url(text: str) -> str:
    # The address is never quoted back, in case it holds a secret.
    problem = "must be an address like http://127.0.0.1:8086"
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        raise ValueError(problem) from None
    if not usable or " " in text or not text.isprintable():
        raise ValueError(problem)
    if parts.username or parts.password:
        raise ValueError("must not hold a user or a password; they have their own keys")
    return text


def _base_url(text: str) -> str:
    if "?" in checked_url(text) or "#" in text:
        raise ValueError('must be the address of the server alone, with no "?" or "#"')
    return text.rstrip("/")


Duration = Annotated[timedelta, BeforeValidator(_duration)]
Time = Annotated[datetime, BeforeValidator(_time)]
Zone = Annotated[str, AfterValidator(_known_zone)]
File = Annotated[Path, AfterValidator(_beside_the_file)]
Url = Annotated[str, AfterValidator(_base_url)]
Name = Annotated[str, Field(min_length=1)]
