"""Real servers on loopback, and a stand-in for those that cannot be had."""

import json
import os
import shutil
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name):
    path = os.pathsep.join([os.environ["PATH"], str(ROOT / ".servers/usr/bin")])
    return shutil.which(name, path=path) or pytest.fail(f"{name} is missing: run `make servers`")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=90):
    """Poll another process. The limit only ends a hang; it is not a measure of speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def answers(url):
    try:
        direct.open(url, timeout=5).close()
    except OSError:
        return False
    return True


class Influxd:
    def __init__(self, folder, authentication=False):
        self.folder, port = folder, free_port()
        self.url = f"http://127.0.0.1:{port}"
        (folder / "influxdb.conf").write_text(f"""
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{port}"
            auth-enabled = {str(authentication).lower()}
            log-enabled = false
        """)

    def start(self):
        command = [program("influxd"), "run", "-config", self.folder / "influxdb.conf"]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: answers(f"{self.url}/ping"), "influxd")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def rows(self, statement, database=""):
        """Query without the product's own client, as Grafana would."""
        form = urllib.parse.urlencode({"q": statement, "db": database}).encode()
        with direct.open(f"{self.url}/query", form) as reply:
            (result,) = json.load(reply)["results"]
        assert "error" not in result, result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]

    def write(self, lines, database):
        address = f"{self.url}/write?{urllib.parse.urlencode({'db': database})}"
        direct.open(address, "\n".join(lines).encode()).close()


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes


class StandIn:
    """An HTTP server that records requests. `respond` gives (status, headers, body), or None to
    drop the connection."""

    def __init__(self, respond):
        self.requests = requests = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                address = urllib.parse.urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                query = urllib.parse.parse_qs(address.query)
                request = Request(self.command, address.path, query, dict(self.headers), body)
                requests.append(request)
                if reply := respond(request):
                    status, headers, content = reply
                    self.send_response(status)
                    for name, value in ({"Content-Length": len(content)} | headers).items():
                        self.send_header(name, str(value))
                    self.end_headers()
                    self.wfile.write(content)

            do_POST = do_PATCH = do_PUT = do_DELETE = do_GET

            def log_message(self, *arguments):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.server.shutdown()
        self.server.server_close()
