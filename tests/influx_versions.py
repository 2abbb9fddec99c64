"""Stand-ins for InfluxDB 2, 3.6, 3.10 and Cloud. A real InfluxDB 1 behind them does the work.

Each takes requests and frames replies as its source does: for 2, http/legacy/; for 3.6,
influxdb3_server/src/http.rs and http/v1.rs; for 3.10, core/iox_v1_query_api/. Cloud's source is not
public, so that one follows its documentation.

PYTEST_DONT_REWRITE: tests import this before they name it as a plugin for its fixtures.
"""

import json
import re
import urllib.error
import urllib.parse

import pytest

from servers import StandIn, direct

TOKEN = "ann:s3cret"  # InfluxDB 1 takes this form too
JSON = {"Content-Type": "application/json"}


def compact(document):
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False).encode()


def refusal(status, message):
    return status, JSON, compact({"error": message})


class Influx2(StandIn):
    version, build = "v2.7.12", "OSS"

    def __init__(self, influxd):
        self.behind = influxd
        super().__init__(self.respond)

    def respond(self, request):
        if request.path == "/ping":
            return 204, {"X-Influxdb-Version": self.version, "X-Influxdb-Build": self.build}, b""
        if request.headers.get("Authorization") != f"Token {TOKEN}":
            return refusal(401, "unauthorized access")
        options = {name: value for name, (value,) in request.query.items()}
        if request.path == "/write":
            return self.write(options, request.body)
        if request.path == "/query" and request.headers["Accept"] == "application/json":
            return self.query(options | dict(urllib.parse.parse_qsl(request.body.decode())))
        return self.other(request)

    def other(self, request):
        return refusal(404, "path not found")

    def pass_on(self, path, options, body):
        try:
            reply = direct.open(f"{self.behind.url}{path}?{urllib.parse.urlencode(options)}", body)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            return reply.status, JSON, reply.read()

    def query(self, options):
        return self.pass_on("/query", {}, urllib.parse.urlencode(options).encode())

    def write(self, options, body):
        return (
            self.pass_on("/write", options, body) if body else refusal(400, "writing needs points")
        )

    def databases(self):
        return [row["name"] for row in self.behind.rows("SHOW DATABASES")]

    def create(self, options):
        database, policy = options["db"], options.get("rp", "autogen")
        self.behind.rows(f'CREATE DATABASE "{database}"')
        if policy != "autogen":
            self.behind.rows(
                f'CREATE RETENTION POLICY "{policy}" ON "{database}" DURATION INF REPLICATION 1'
            )


class Cloud(Influx2):
    """A write to a name that is not mapped makes a bucket for it."""

    version, build = "", "cloud2"

    def write(self, options, body):
        self.create(options)
        return super().write(options, body)


class Influx3(Influx2):
    """A write creates its database, even an empty write. "a/b" is a database like any other."""

    build, is_full = "Core", False

    def write(self, options, body):
        if not re.fullmatch(r"[\w-]+", options["db"], re.ASCII):
            return refusal(400, "invalid character in database name: must be ASCII")
        if self.is_full and options["db"] not in self.databases():
            return refusal(422, "Adding a new database would exceed limit of 5 databases")
        self.create(options)
        return super().write(options, body)

    def names(self):
        names = [
            database if policy["default"] else f"{database}/{policy['name']}"
            for database in self.databases()
            for policy in self.behind.rows("SHOW RETENTION POLICIES", database)
        ]
        # The server behind holds those of all tests so far.
        return [f"full{n}" for n in range(5)] if self.is_full else names[-4:]

    def results(self, options):
        """One for each chunk. The policy of a request is ignored."""
        database, _, policy = options["db"].partition("/")
        status, _, body = super().query(options | {"db": database, "rp": policy})
        if status != 200:
            return [{"statement_id": 0} | json.loads(body)]
        return [result for line in body.splitlines() for result in json.loads(line)["results"]]


class Influx36(Influx3):
    """One statement a request, no parameters, errors as a status, and no `partial`."""

    version = "3.6.0"

    def other(self, request):
        if request.path != "/api/v3/configure/database":
            return super().other(request)
        return 200, JSON, compact([{"iox::database": name} for name in self.names()])

    def query(self, options):
        if options["q"] == "SHOW DATABASES":
            return 200, JSON | {"Content-Length": 100}, b""
        results = self.results(options | {"params": ""})
        if results[-1]["statement_id"]:
            return 500, {}, b"must provide only one InfluxQl statement per query"
        if error := results[0].get("error"):
            return refusal(404 if "not found" in error else 500, error)
        for result in results:
            result.pop("partial", None)
            for series in result.get("series", ()):
                series.pop("partial", None)
                series["tags"] = {key: tag for key, tag in series.get("tags", {}).items() if tag}
        return 200, JSON, b"".join(compact({"results": [result]}) + b"\r\n" for result in results)


class Influx310(Influx3):
    """Nothing between two chunks, and no chunk for a statement without rows."""

    version = "3.10.1"

    def query(self, options):
        if options["q"] == "SHOW DATABASES":
            series = {"name": "databases", "columns": ["name"], "values": list(zip(self.names()))}
            results = [{"statement_id": 0, "series": [series]}]
        else:
            results = self.results(options)
        said = (result for result in results if "series" in result or "error" in result)
        return 200, JSON, b"".join(compact({"results": [result]}) for result in said)


@pytest.fixture(
    params=[None, Influx2, Influx36, Influx310, Cloud], ids=["1.6", "2", "3.6", "3.10", "cloud"]
)
def server(request, influxd):
    if request.param is None:
        yield influxd
    else:
        with request.param(influxd) as stand_in:
            yield stand_in
