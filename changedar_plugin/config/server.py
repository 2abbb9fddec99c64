"""The keys that every HTTP server's section has: credentials, a private CA and a time limit."""

import base64
import ssl
from datetime import timedelta
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from .base import Duration, File, Section


class Server(Section):
    token: SecretStr | None = None
    username: str | None = None
    password: SecretStr | None = None
    ca_file: File | None = None
    timeout: Duration = Field(timedelta(seconds=10), gt=timedelta())

    @field_validator("ca_file")
    @classmethod
    def _holds_certificates(cls, path: Path | None) -> Path | None:
        try:
            if path:
                ssl.create_default_context(cafile=path)
        except ssl.SSLError:
            raise ValueError(
                f'{path} holds no certificate as plain text ("-----BEGIN CERTIFICATE-----")'
            ) from None
        except OSError as error:
            raise ValueError(f"{path} cannot be read: {error.strerror}") from None
        return path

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

    def authorization(self, token_scheme: str) -> dict[str, str]:
        if self.token:
            return {"Authorization": f"{token_scheme} {self.token.get_secret_value()}"}
        # Basic, because InfluxDB 1 splits a "Token user:password" at any space in the password.
        return {"Authorization": f"Basic {self._basic()}"} if self.username else {}

    def without_secrets(self, text: str) -> str:
        """For quoting a server's reply, which may repeat what it was sent."""
        secrets = [value.get_secret_value() for _, value in self if isinstance(value, SecretStr)]
        for secret in filter(None, [self._basic() if self.username else "", *secrets]):
            text = text.replace(secret, "***")
        return text

    def _basic(self) -> str:
        password = self.password.get_secret_value() if self.password else ""
        return base64.b64encode(f"{self.username}:{password}".encode()).decode()
