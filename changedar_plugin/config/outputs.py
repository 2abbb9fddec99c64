"""The `outputs` and `metrics` sections."""

import re
from datetime import timedelta
from typing import Literal

from pydantic import AliasChoices, Field, SecretStr, field_validator

from .base import Duration, Name, Section, Url, checked_url
from .server import Server

PagedSeverity = Literal["warning", "critical"]
OWN_LABELS = ("alertname", "grid", "event", "kind", "severity")


class Alertmanager(Server):
    urls: list[Url] = Field(min_length=1)
    labels: dict[str, Name] = Field(default_factory=dict)
    min_severity: PagedSeverity = "warning"

    @field_validator("labels")
    @classmethod
    def _usable_names(cls, labels: dict[str, str]) -> dict[str, str]:
        for name in labels:
            if name in OWN_LABELS:
                raise ValueError(f'"{name}" is set by changedar itself')
            if not re.fullmatch(r"[a-zA-Z_][a-zA-Z0-9_]*", name):
                raise ValueError(f'"{name}" is not a label name: use letters, digits and "_"')
        return labels


class Webhook(Server):
    url: SecretStr  # many services put a key in the path or the query
    secret: SecretStr | None = Field(None, min_length=1)
    min_severity: PagedSeverity = "warning"

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: SecretStr) -> SecretStr:
        checked_url(url.get_secret_value())
        return url


class Apprise(Section):
    url: SecretStr
    min_severity: PagedSeverity = "warning"

    @field_validator("url")
    @classmethod
    def _names_a_service(cls, url: SecretStr) -> SecretStr:
        if not re.match(r"[a-zA-Z0-9]{1,32}://", url.get_secret_value()):
            raise ValueError("must be an Apprise address, such as mailtos://… or slack://…")
        return url


class Grafana(Server):
    url: Url
    dashboard_uid: Name | None = None
    min_severity: Literal["info", "warning", "critical"] = "info"


class Outputs(Section):
    alertmanager: Alertmanager | None = None
    webhooks: list[Webhook] = Field(default_factory=list)
    apprise: list[Apprise] = Field(default_factory=list)
    grafana: Grafana | None = None
    late_after: Duration = Field(
        timedelta(minutes=15),
        gt=timedelta(),
        validation_alias=AliasChoices("late_after", "stale_after"),
    )
    storm_size: int = Field(5, ge=2)


class Metrics(Section):
    port: int = Field(ge=1, le=65535)
    host: Name = "127.0.0.1"
