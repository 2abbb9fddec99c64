"""The `influxdb` section."""

from datetime import timedelta
from typing import Self

from pydantic import Field, SecretStr, model_validator

from .base import Duration, Name, Section, Url


class InfluxDB(Section):
    url: Url
    bucket: Name
    output_bucket: Name | None = None
    token: SecretStr | None = None
    username: str | None = None
    password: SecretStr | None = None
    timeout: Duration = Field(timedelta(seconds=30), gt=timedelta())

    @model_validator(mode="after")
    def _one_kind_of_credentials(self) -> Self:
        if self.token and self.username:
            raise ValueError("give either a token, or a username and password")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        token = self.token.get_secret_value() if self.token else ""
        if not (token.isascii() and token.isprintable()):
            raise ValueError("the token holds a line break or another character that no token has")
        return self
