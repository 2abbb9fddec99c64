"""InfluxDB's `/query`, `/write` and `/ping`, which versions 1, 2 and 3 all serve."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import orjson
import urllib3

from ..config.influxdb import InfluxDB
from ..replies import ServerError, certificate_advice, retry_after, root_cause
from ..times import utc_now
from .influxql import statements
from .versions import NOT_FOUND, Version, mapping_advice

CHUNK_POINTS = 10_000
NOT_JSON = "sent a reply that is cut short, or is not InfluxDB's JSON"
ADVICE = {
    401: "Check influxdb.token, or influxdb.username and password.",
    403: "These credentials lack the permission.",
    404: "Check influxdb.url, and that the bucket exists.",
}


class InfluxError(ServerError):
    """InfluxDB refused a request, or gave no whole reply."""


class Connection:
    def __init__(self, settings: InfluxDB) -> None:
        from influxdb_client import InfluxDBClient  # slow to import, and files never need it

        self.settings = settings
        self._client = InfluxDBClient(
            settings.url,
            timeout=settings.timeout.total_seconds() * 1000,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )
        self._headers = settings.authorization("Token")
        self._server: Version | None = None
        self._mapped: set[str] = set()
        # How far this machine's clock was ahead of the server's, at the latest reply.
        self.clock_ahead = timedelta()

    def close(self) -> None:
        self._client.close()

    def version(self) -> str:
        return self.server.name or "of unknown version"

    @property
    def server(self) -> Version:
        """Asked once, and again after any failure, since that may have been an upgrade."""
        server = self._server = self._server or self._ping()
        return server

    def _ping(self) -> Version:
        name, build = "", "cloud" * (".cloud2.influxdata.com" in self.settings.url)
        try:
            with self._request("GET", "/ping", {}, "text/plain") as reply:
                name = reply.headers.get("X-Influxdb-Version", "")
                build = build or reply.headers.get("X-Influxdb-Build", "")
                with suppress(ValueError, LookupError, TypeError):  # 3.0 has no such headers
                    name = name or str(orjson.loads(reply.read(1000))["version"])
        except InfluxError as error:
            if error.status not in (403, 404, 405):  # a proxy may pass only /query and /write
                raise
        return Version(name, build)

    def query(
        self, statement: str, parameters: Mapping[str, str] | None = None, bucket: str | None = None
    ) -> Iterator[dict[str, Any]]:
        """Each series of the reply, with times in nanoseconds. A long one comes in parts.

        Under "statement" it has the place of its statement, of those that ";" separates.
        """
        server, texts = self.server, statements(statement, parameters or {})
        options = server.database(bucket or self.settings.bucket)
        options |= {"epoch": "ns", "chunked": "true", "chunk_size": str(CHUNK_POINTS)}
        together = len(texts) if server.takes_several_statements else 1
        for first in range(0, len(texts), together):
            for result in self._results(server, options, ";".join(texts[first : first + together])):
                for series in result.get("series") or ():
                    series["statement"] = first + result.get("statement_id", 0)
                    yield series

    def _results(
        self, server: Version, options: dict[str, str], text: str
    ) -> Iterator[dict[str, Any]]:
        kind = "application/x-www-form-urlencoded"
        with self._request("POST", "/query", options, kind, post_params=[("q", text)]) as reply:
            # From 3.7 on, an empty result is an empty body.
            is_json = "json" in reply.headers.get("Content-Type", "")
            whole = server.is_third or (is_json and not server.is_first_or_second)
            for chunk in self._chunks(reply):
                # The status is sent before the query runs, so errors arrive inside a 200.
                results, whole = chunk.get("results") or [], False
                for part in (chunk, *results):
                    if "error" in part:
                        raise self._error(f"refused a query: {part['error']}", 200, options)
                for result in results:
                    series = result.get("series") or []
                    whole = not any(part.get("partial") for part in (result, *series[-1:]))
                    yield result
        if not whole:
            raise self._error("cut its reply short")

    def get(self, path: str, options: dict[str, str]) -> Any:
        with self._request("GET", path, options, "text/plain") as reply:
            try:
                return orjson.loads(reply.read())
            except ValueError:
                raise self._error(NOT_JSON) from None

    def probe(self, bucket: str) -> None:
        """Fails if the bucket is not there. It reads nothing, and creates nothing."""
        try:
            list(self.query('SELECT "score" FROM changedar_scores WHERE time = 0', bucket=bucket))
        except InfluxError as error:
            if error.status not in (401, 403):  # a token that may only write creates no bucket
                raise

    def write(self, lines: Sequence[str], bucket: str | None = None) -> None:
        server, bucket = self.server, bucket or self.settings.output_bucket or self.settings.bucket
        if server.is_cloud and bucket not in self._mapped:
            self.probe(bucket)  # or Cloud would make a bucket for it, which keeps three days
            self._mapped.add(bucket)
        options, body = server.database(bucket, writing=True), "\n".join(lines).encode()
        with self._request("POST", "/write", options, "text/plain; charset=utf-8", body=body):
            pass

    def _chunks(self, reply: Any) -> Iterator[dict[str, Any]]:
        pending = b""
        try:
            for data in reply.stream(1 << 20):
                # No text in a document can hold this, as its quotes would be escaped.
                lines = (pending + data).replace(b'}{"results":', b'}\n{"results":')
                *whole, pending = lines.split(b"\n")
                yield from (dict(orjson.loads(line)) for line in whole if line.strip())
            if pending.strip():
                yield dict(orjson.loads(pending))
        except (ValueError, TypeError):
            raise self._error(NOT_JSON) from None

    @contextmanager
    def _request(
        self, method: str, path: str, options: dict[str, str], content_type: str, **content: Any
    ) -> Iterator[Any]:
        from influxdb_client.rest import ApiException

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
            raise self._refusal(path, options, error) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._error(f"did not answer in full ({root_cause(error)})") from None

    def _refusal(self, path: str, options: dict[str, str], error: Any) -> InfluxError:
        if not error.status:
            return self._error(f"cannot be reached ({' '.join(str(error.reason).split())})")
        body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
        return self._error(
            f"answered {error.status} on {path}: {' '.join(str(body or error.reason).split())}",
            error.status,
            options,
            retry_after(error.headers or {}),
        )

    def _error(
        self,
        what: str,
        status: int | None = None,
        options: dict[str, str] | None = None,
        wait: float = 0,
    ) -> InfluxError:
        what, server, self._server = self.settings.without_secrets(what), self._server, None
        advice = ADVICE.get(status or 0) or certificate_advice(what, "influxdb")
        if (
            server
            and server.may_need_mapping
            and options
            and "db" in options
            and NOT_FOUND.search(what)
        ):
            advice = mapping_advice(f"{options['db']}/{options.get('rp', '')}")
        # Both ends of a long reply: the count of dropped points comes last.
        shown = what if len(what) <= 500 else f"{what[:400]} … {what[-100:]}"
        message = f"InfluxDB at {self.settings.url} {shown}. {advice}"
        return InfluxError(message.strip(), status, wait)
