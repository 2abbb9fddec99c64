"""A real `dask scheduler` and its workers, on loopback and without a dashboard."""

import os
import subprocess
import sys

from distributed import Client

from servers import ROOT, free_port, wait_until

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Dask:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.address, self.workers = f"tcp://127.0.0.1:{self.port}", {}

    def start(self):
        self.scheduler = self._launch("scheduler", "--port", self.port)
        self.client = Client(self.address, timeout=90, set_as_default=False)
        return self

    def fill(self, count=2):
        """Start workers until there are that many."""
        while len(self.workers) < count:
            port = free_port()
            options = "--worker-port", port, "--nthreads", 1, "--no-nanny"
            worker = self._launch("worker", self.address, *options)
            self.workers[f"tcp://127.0.0.1:{port}"] = worker
        wait_until(lambda: set(self.client.nthreads()) == set(self.workers), "Dask's workers")
        return self

    def kill(self, address):
        worker = self.workers.pop(address)
        worker.kill()
        worker.wait()

    def stop(self):
        self.client.close()
        for address in list(self.workers):
            self.kill(address)
        self.scheduler.kill()
        self.scheduler.wait()

    def _launch(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        settings = {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        with (self.folder / "dask.log").open("a") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | settings)
