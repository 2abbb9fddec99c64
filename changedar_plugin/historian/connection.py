"""InfluxDB's `/query`, `/write` and `/ping`, which versions 1, 2 and 3 all serve."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import orjson
import urllib3
from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException

from ..config.influxdb import InfluxDB
from ..replies import ServerError, certificate_advice, retry_after, root_cause
from ..times import utc_now

CHUNK_POINTS = 10_000
ADVICE = {
    401: "Check influxdb.token, or influxdb.username and password.",
    403: "These credentials lack the permission.",
    404: "Check influxdb.url, and that the bucket exists.",
}


class InfluxError(ServerError):
    """InfluxDB refused a request, or gave no whole reply."""


def quote(identifier: str) -> str:
    """A measurement, tag key or field as InfluxQL. Values go in bind parameters instead."""
    escaped = identifier.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"'


class Connection:
    def __init__(self, settings: InfluxDB) -> None:
        self.settings = settings
        self._client = InfluxDBClient(
            settings.url,
            timeout=settings.timeout.total_seconds() * 1000,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )
        self._headers = settings.authorization("Token")
        # How far this machine's clock was ahead of the server's, at the latest reply.
        self.clock_ahead = timedelta()

    def close(self) -> None:
        self._client.close()

    def version(self) -> str:
        with self._request("GET", "/ping", {}, "text/plain") as reply:
            return str(reply.headers.get("X-Influxdb-Version", "of unknown version"))

    def query(
        self, statement: str, parameters: Mapping[str, str] | None = None, bucket: str | None = None
    ) -> Iterator[dict[str, Any]]:
        """Each series of the reply, with times in nanoseconds. A long one comes in parts."""
        options = _database(bucket or self.settings.bucket)
        options |= {"epoch": "ns", "chunked": "true", "chunk_size": str(CHUNK_POINTS)}
        form = [("q", statement)]
        if parameters:
            form.append(("params", orjson.dumps(parameters).decode()))
        kind, whole = "application/x-www-form-urlencoded", False
        with self._request("POST", "/query", options, kind, post_params=form) as reply:
            for chunk in self._chunks(reply):
                # The status is sent before the query runs, so errors arrive inside a 200.
                results = chunk.get("results") or []
                for part in (chunk, *results):
                    if "error" in part:
                        raise self._error(f"refused a query: {part['error']}", 200)
                for result in results:
                    series = result.get("series") or []
                    whole = not any(part.get("partial") for part in (result, *series[-1:]))
                    yield from series
        if not whole:
            raise self._error("cut its reply short")

    def write(self, lines: Sequence[str], bucket: str | None = None) -> None:
        settings = self.settings
        options = _database(bucket or settings.output_bucket or settings.bucket)
        body = "\n".join(lines).encode()
        with self._request("POST", "/write", options, "text/plain; charset=utf-8", body=body):
            pass

    def _chunks(self, reply: Any) -> Iterator[dict[str, Any]]:
        pending = b""
        try:
            for data in reply.stream(1 << 20):
                *lines, pending = (pending + data).split(b"\n")
                yield from (dict(orjson.loads(line)) for line in lines if line.strip())
            if pending.strip():
                yield dict(orjson.loads(pending))
        except (ValueError, TypeError):
            raise self._error("sent a reply that is cut short, or is not InfluxDB's JSON") from None

    @contextmanager
    def _request(
        self, method: str, path: str, options: dict[str, str], content_type: str, **content: Any
    ) -> Iterator[Any]:
        headers = self._headers | {"Content-Type": content_type, "Accept": "application/json"}
        try:
            # The client's own query and write APIs need Flux and /api/v2, which 1.6 and 3 lack.
            reply = self._client.api_client.call_api(
                path,
                method,
                query_params=list(options.items()),
                header_params=headers,
                _preload_content=False,
                _return_http_data_only=True,
                **content,
            )
            with suppress(ValueError, TypeError):
                self.clock_ahead = utc_now() - parsedate_to_datetime(reply.headers.get("Date"))
            try:
                yield reply
                reply.drain_conn()
            except BaseException:
                reply.close()
                raise
            finally:
                reply.release_conn()
        except ApiException as error:
            raise self._refusal(path, error) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._error(f"did not answer in full ({root_cause(error)})") from None

    def _refusal(self, path: str, error: Any) -> InfluxError:
        if not error.status:
            return self._error(f"cannot be reached ({' '.join(str(error.reason).split())})")
        body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
        return self._error(
            f"answered {error.status} on {path}: {' '.join(str(body or error.reason).split())}",
            error.status,
            retry_after(error.headers or {}),
        )

    def _error(self, what: str, status: int | None = None, wait: float = 0) -> InfluxError:
        what = self.settings.without_secrets(what)
        advice = ADVICE.get(status or 0) or certificate_advice(what, "influxdb")
        # Both ends of a long reply: the count of dropped points comes last.
        shown = what if len(what) <= 500 else f"{what[:400]} … {what[-100:]}"
        message = f"InfluxDB at {self.settings.url} {shown}. {advice}"
        return InfluxError(message.strip(), status, wait)


def _database(bucket: str) -> dict[str, str]:
    """A bucket "a/b" is the database a with the retention policy b, on every version."""
    database, _, policy = bucket.partition("/")
    return {"db": database} | ({"rp": policy} if policy else {})
