"""From the `outputs` section to its destinations."""

from collections import Counter
from collections.abc import Callable
from datetime import datetime
from urllib.parse import urlsplit

from ..config.outputs import Outputs
from ..grid.network import Grid
from ..historian.connection import Connection
from .alertmanager import AlertmanagerDestination
from .apprise import AppriseDestination
from .destination import Destination
from .grafana import GrafanaDestination
from .influxdb import InfluxDestination
from .webhook import WebhookDestination


def annotating(outputs: Outputs, connection: Connection, network: Grid) -> list[Destination]:
    """Those that page nobody."""
    grafana = [GrafanaDestination(outputs.grafana)] if outputs.grafana else []
    return [InfluxDestination(connection, network), *grafana]


def paging(outputs: Outputs, clock: Callable[[], datetime]) -> list[Destination]:
    taken: Counter[str] = Counter()

    # Not the whole address: it holds secrets, and what waits must outlast a change of password.
    def named(name: str) -> str:
        taken[name] += 1
        return name if taken[name] == 1 else f"{name} ({taken[name]})"

    destinations: list[Destination] = []
    if cluster := outputs.alertmanager:
        for url in dict.fromkeys(cluster.urls):
            destinations.append(AlertmanagerDestination(url, cluster, clock))
    for webhook in outputs.webhooks:
        host = urlsplit(webhook.url.get_secret_value()).hostname
        destinations.append(WebhookDestination(named(f"Webhook at {host}"), webhook, clock))
    for service in outputs.apprise:
        scheme = service.url.get_secret_value().partition(":")[0].lower()
        destinations.append(AppriseDestination(named(f"Apprise {scheme}"), service))
    return destinations
