"""Requests to a destination's HTTP API, with failures put in the operator's words."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import urllib3

from ..config.server import Server
from ..replies import ServerError, certificate_advice, retry_after, root_cause
from .destination import Rejected

LONGEST_REPLY = 1 << 20
# These blame the message itself. Every other refusal can be cured, so the message waits.
REJECTIONS = (400, 413, 422)


class Endpoint:
    def __init__(self, name: str, url: str, settings: Server, section: str) -> None:
        self._name, self._url, self._settings, self._section = name, url, settings, section
        # Without retries urllib3 follows no redirect, so credentials go to this address alone.
        self._pool = urllib3.PoolManager(
            ca_certs=settings.ca_file and str(settings.ca_file),
            timeout=settings.timeout.total_seconds(),
            retries=False,
        )

    def close(self) -> None:
        self._pool.clear()

    def request(
        self, method: str, path: str, body: str = "", headers: Mapping[str, str] | None = None
    ) -> bytes:
        sent = {"Content-Type": "application/json", "User-Agent": "changedar", **(headers or {})}
        with self._explained():
            reply = self._pool.request(
                method,
                self._url + path,
                body=body.encode() or None,
                headers=sent | self._settings.authorization("Bearer"),
                preload_content=False,
            )
            with closing(reply):
                content = reply.read(LONGEST_REPLY)
        if not 200 <= reply.status < 300:
            text = " ".join(content.decode(errors="replace").split()) or reply.reason
            wait = retry_after(reply.headers)
            raise self._error(f"answered {reply.status}: {text}", reply.status, wait)
        return content

    def get(self, path: str) -> Any:
        try:
            return json.loads(self.request("GET", path))
        except ValueError:
            raise self.unexpected_reply() from None

    def unexpected_reply(self) -> ServerError:
        return ServerError(f"{self._name} gave a reply that is not its API's. Check the address.")

    def connect(self) -> None:
        """Open a connection, with its TLS handshake, and send nothing."""
        with self._explained():
            pool = self._pool.connection_from_url(self._url)
            timeout = self._settings.timeout.total_seconds()
            options: dict[str, Any] = pool.conn_kw | {"timeout": timeout}
            if pool.scheme == "https" and self._settings.ca_file:
                options["ca_certs"] = str(self._settings.ca_file)
            with closing(pool.ConnectionCls(pool.host, pool.port, **options)) as connection:
                connection.connect()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._error(f"did not answer ({root_cause(error)})") from None

    def _error(self, what: str, status: int | None = None, wait: float = 0) -> ServerError:
        what = self._settings.without_secrets(what)
        address = urllib3.util.parse_url(self._url)
        for part in (address.query, address.path):
            # A webhook's path or query is often its key, and error pages like to repeat them.
            if part and len(part) > 1 and part not in self._name:
                what = what.replace(part, "***")
        advice = certificate_advice(what, self._section)
        if status in (401, 403):
            advice = f"Check the credentials in {self._section}, and their permissions."
        elif status and (status in (404, 405) or 300 <= status < 400):
            advice = f"Check the address in {self._section}."
        return ServerError(f"{self._name} {what[:300].rstrip('.')}. {advice}".strip(), status, wait)


@contextmanager
def rejecting(message: str) -> Iterator[None]:
    """Tell a refusal of this message from a failure of the server."""
    try:
        yield
    except ServerError as error:
        # This 400 is how Go's servers and nginx answer http:// on a TLS port.
        if error.status in REJECTIONS and "HTTPS" not in str(error):
            raise Rejected(str(error), [message]) from None
        raise
