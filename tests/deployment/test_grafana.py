"""packaging/grafana: its files against Grafana's models, and its queries against InfluxDB.

Grafana itself does not run here. `Viewer` fills in variables as its documentation says.
"""

import html
import json
import re
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import networkx as nx
import pytest
import yaml
from grafana_foundation_sdk.cog import runtime
from grafana_foundation_sdk.models import alerting, common, dashboard

from changedar_plugin.config.influxdb import InfluxDB
from changedar_plugin.events.case import Closing
from changedar_plugin.events.event import Alert
from changedar_plugin.events.status import Out, Status
from changedar_plugin.historian.connection import Connection
from changedar_plugin.outputs.destination import Health, News
from changedar_plugin.outputs.influxdb import InfluxDestination
from changedar_plugin.outputs.line_protocol import point
from changedar_plugin.times import epoch_nanoseconds, format_time
from conftest import START
from grafana_schema import problems
from servers import ROOT
from small_town import FAULT, MINUTE, NAMES, OUTAGE, RESTORATION, TAG, TOWN, event, grid_of

FOLDER = ROOT / "packaging/grafana"
SOURCE = (FOLDER / "dashboards/changedar.json").read_text(encoding="utf-8")
DASHBOARD = json.loads(SOURCE)
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
NOW = START + 90 * MINUTE
GRID = "north/east (1)"


def provisioned(kind):
    return yaml.safe_load((FOLDER / "provisioning" / kind / "changedar.yaml").read_text())


RULES = {rule["uid"]: rule for rule in provisioned("alerting")["groups"][0]["rules"]}


class Viewer:
    def __init__(self, influxd, bucket, start=START, end=NOW):
        self.influxd, self.bucket, self.options = influxd, bucket, {}
        first, last = (str(int(time.timestamp() * 1000)) for time in (start, end))
        self.values = {"__from": [first], "__to": [last], "__interval": ["1m"]}
        self.values["timeFilter"] = [f"time >= {first}ms and time <= {last}ms"]

    def open(self, **chosen):
        for variable in DASHBOARD["templating"]["list"]:
            name, options = variable["name"], [variable["query"]]
            if variable["type"] == "query":
                options = list({list(row.values())[-1]: None for row in self.rows(variable)})
            if pattern := variable.get("regex", "").replace("(?<", "(?P<")[1:-1]:
                options = [re.match(pattern, option)["value"] for option in options]
            self.options[name] = options
            usual = options if variable.get("includeAll") else options[:1]
            self.values[name] = [chosen[name]] if name in chosen else usual
        return self

    def rows(self, target):
        def filled(match):
            values = self.values[match[1] or match[3]]
            if match[2] != "regex":
                return ",".join(values)
            escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in values]
            return escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"

        statement = re.sub(r"\$\{(\w+):?(\w*)\}|\$(\w+)", filled, target["query"])
        return self.influxd.rows(statement, self.bucket)

    def panel(self, title, query=0):
        return self.rows(PANELS[title]["targets"][query])


@pytest.fixture
def tell(influxd, bucket):
    """Write as the service does."""
    with closing(Connection(InfluxDB(url=influxd.url, bucket=bucket))) as connection:

        def write(*items, network=TOWN):
            destination = InfluxDestination(connection, network)
            for message in (message for news in items for message in destination.compose(news)):
                destination.send(message.text)

        yield write


def passes(grid, minutes, **changes):
    usual = Health(START, 20.0, 1, 10, 9, 0, 0, False)
    return [
        News(grid, True, health=replace(usual, time=START + m * MINUTE, **changes)) for m in minutes
    ]


@pytest.fixture
def viewer(tell, influxd, bucket):
    outage, fault, restoration = (replace(e, grid=GRID) for e in (OUTAGE, FAULT, RESTORATION))
    alerts = [Alert("firing", outage.reported_at, outage)]
    events = [(outage, 0), (fault, 1), (restoration, 0)]
    elsewhere = News("south", True, [(replace(OUTAGE, grid="south"), 0)], scores=[(NOW, 7.0)])
    alerts.append(Closing(NOW - MINUTE, note="crew on site").alert(outage))
    out = Out("line:0", "Ring", 0.91, outage.time, "a1", "line 0 (Ring)", ["line:0"], "")
    then, now = (
        Status(GRID, NOW - n * MINUTE, NOW, True, False, 10, 9, [], [], [], []) for n in (2, 1)
    )
    statuses = [News(GRID, True, status=status) for status in (then, replace(now, out=[out]))]
    news = News(GRID, True, events, alerts, [(outage.time, 400.0)])
    tell(news, *passes(GRID, [88, 89]), *statuses, elsewhere)
    times = [epoch_nanoseconds(START + minute * MINUTE) for minute in (59, 60)]
    influxd.write(
        [point("scada", {"tag": tag}, {"value": 1.0}, t) for tag in (TAG, "U2") for t in times],
        bucket,
    )
    band = {"value": 1.0, "low": 0.9, "high": 1.1}
    influxd.write(
        [point("changedar_forecasts", {"grid": GRID, "tag": "U2"}, band, times[0])], bucket
    )
    return Viewer(influxd, bucket)


def test_every_query_of_the_dashboard_fills_every_column(viewer):
    viewer.open(event="a1")
    targets = [target for panel in PANELS.values() for target in panel["targets"]]
    targets += [annotation["target"] for annotation in DASHBOARD["annotations"]["list"]]
    assert len(targets) + len(viewer.options) == SOURCE.count('"query":')
    assert all(viewer.options.values())
    for target in targets:
        rows = viewer.rows(target)
        assert rows, target["query"]
        empty = [column for column in rows[0] if all(row[column] is None for row in rows)]
        assert not empty, target["query"]


def test_overrides_name_columns_that_exist(viewer):
    viewer.open(event="a1")
    for title, panel in PANELS.items():
        styled = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
        assert styled <= {"Time", *viewer.panel(title)[0]}, title


def test_it_opens_on_the_newest_event_of_one_grid(viewer):
    viewer.open()
    assert (viewer.options["grid"], viewer.values["event"]) == ([GRID, "south"], ["b2"])
    assert sorted(row["id"] for row in viewer.panel("Events")) == ["a1", "b2", "c3"]
    assert [row["max"] for row in viewer.panel("Score")] == [400]
    assert list(viewer.panel("Sensors live")[0].values())[-1] == 0.9
    (mark,) = viewer.rows(DASHBOARD["annotations"]["list"][0]["target"])
    assert "<" not in mark["title"] + mark["text"]
    assert html.unescape(mark["title"]) == OUTAGE.title


def test_the_latest_status_is_at_the_top(viewer):
    assert PANELS["Status"]["gridPos"]["y"] == 0
    (row,) = viewer.open().panel("Status")
    assert row["Out"].startswith("line 0 (Ring), 91%, since 2026-03-02T01:00:00Z (29 minutes)")
    assert (row["Dark"], row["Open pages"]) == ("none", "none")


def test_an_event_brings_its_own_region_and_sensors(viewer):
    nodes, edges = (viewer.open(event="a1").panel("Affected region", n) for n in (0, 1))
    roles = ["region", "region", "neighbour", "neighbour"]
    assert {n["title"]: n["subtitle"] for n in nodes} == dict(zip(NAMES, roles, strict=True))
    likeliest = max(edges, key=lambda edge: edge["thickness"])
    assert (likeliest["source"], likeliest["target"]) == ("bus:0", "bus:1")
    assert {row["tag"] for row in viewer.panel("${changed:text}")} == {TAG}
    (silent,) = viewer.open(event="c3").panel("Sensors before and after")  # of the same tick
    assert (silent["Sensor"], silent["Before"], silent["After"]) == ("U2", 1.02, None)


def test_a_vast_region_is_cut_and_leaves_no_edge_without_its_nodes(tell, influxd, bucket):
    grid = grid_of(list(nx.gnm_random_graph(200, 4000, seed=1).edges))
    everything = (*(element.key for element in grid.elements), "bus:gone")
    vast = event("a1", 60, grid, elements=everything)
    tell(News("north", True, [(vast, 0)], scores=[(NOW, 0.0)]), network=grid)
    viewer = Viewer(influxd, bucket).open()
    nodes, edges = (viewer.panel("Affected region", n) for n in (0, 1))
    assert (len(nodes), len({edge["id"] for edge in edges})) == (30, 60)
    assert {e[end] for e in edges for end in ("source", "target")} <= {n["id"] for n in nodes}
    assert sum(edge["secondarystat"] == "suspect" for edge in edges) == 2


def test_the_cut_keeps_the_part_around_the_suspect(tell, influxd, bucket):
    grid = grid_of([(n, n + 1) for n in range(200)])
    suspects = tuple(
        replace(OUTAGE.suspects[0], element=key, probability=chance)
        for key, chance in (("line:150", 0.99), ("line:3", 0.0))
    )
    vast = event("a1", 60, grid, elements=tuple(grid.vertex), suspects=suspects)
    tell(News("north", True, [(vast, 0)], scores=[(NOW, 0.0)]), network=grid)
    nodes = Viewer(influxd, bucket).open().panel("Affected region")
    assert {node["id"] for node in nodes} == {f"bus:{n}" for n in range(136, 166)}


def test_a_backfill_fills_the_dashboard(changedar, morning, influxd, bucket, tmp_path):
    morning.upload(influxd.url, bucket)
    config, start, end = morning.configure(tmp_path, influxd.url, bucket), START, morning.times[-1]
    changedar(
        "backfill", "--config", config, "--start", format_time(start), "--end", format_time(end)
    )
    outage = next(event for event in morning.events if event.kind == "outage")
    viewer = Viewer(influxd, bucket, start, end).open(event=outage.id)
    assert viewer.panel("Suspects")[0]["Suspect"] == outage.suspects[0].name
    assert {row["tag"] for row in viewer.panel("${changed:text}")} == {
        s.tag for s in outage.sensors
    }


@pytest.fixture
def firing(influxd, bucket):
    def labels(uid, now=NOW):
        """Of each series that meets a rule's condition; the rule's state if there is no series."""
        points, latest, verdict = RULES[uid]["data"]
        steps = (
            latest["model"]["expression"],
            verdict["model"]["expression"],
            RULES[uid]["condition"],
        )
        assert steps == (points["refId"], latest["refId"], verdict["refId"])
        assert latest["model"]["reducer"] == "last"
        start = now - timedelta(seconds=points["relativeTimeRange"]["from"])
        rows = Viewer(influxd, bucket, start, now).rows(points["model"])
        last = {tuple(row.items())[:-2]: list(row.values())[-1] for row in rows}
        ((test, (limit,)),) = (c["evaluator"].values() for c in verdict["model"]["conditions"])
        met = {"gt": lambda value: value > limit, "lt": lambda value: value < limit}[test]
        return (
            [dict(key) for key, value in last.items() if met(value)]
            if rows
            else RULES[uid]["noDataState"]
        )

    return labels


def test_the_event_rule_names_the_line_and_ignores_what_must_not_page(tell, firing):
    alerts = [Alert("firing", OUTAGE.reported_at, OUTAGE)]
    late = [Alert("firing", FAULT.reported_at, FAULT)]
    tell(News("north", False, alerts=alerts), News("north", True, alerts=late, stale={FAULT.id}))
    assert firing("changedar-event") == "OK"
    tell(News("north", True, alerts=alerts))
    place = OUTAGE.suspects[0].name + " "  # a tag cannot end in a backslash
    labels = {"grid": "north", "kind": "outage", "severity": "critical", "place": place}
    assert firing("changedar-event") == [labels]
    assert firing("changedar-event", NOW + 60 * MINUTE) == "OK"


def test_the_deadman_fires_for_the_grid_that_fell_silent(tell, firing):
    assert firing("changedar-deadman") == "Alerting"
    tell(*passes("north", range(60, 90, 5)), *passes("south", range(60, 70)))
    assert firing("changedar-deadman", START + 75 * MINUTE) == []
    assert firing("changedar-deadman") == [{"grid": "south"}]
    assert firing("changedar-deadman", NOW + timedelta(days=2)) == "Alerting"


def test_the_other_health_rules_tell_lasting_trouble_from_a_hiccup(tell, firing):
    trouble = {"lag_seconds": 1000.0, "outbox_depth": 3}
    tell(
        *passes("north", [70], **trouble),
        *passes("north", [80]),
        *passes("south", [70, 80], **trouble),
    )
    assert firing("changedar-readings") == firing("changedar-outbox") == [{"grid": "south"}]


INFLUXQL_KEYS = [f".annotations.list[{n}].target." for n in range(3)]


def test_the_dashboard_fits_grafanas_models_and_uses_stock_panels():
    assert problems(dashboard.Dashboard, DASHBOARD, INFLUXQL_KEYS) == []
    assert DASHBOARD["schemaVersion"] == dashboard.Dashboard().schema_version
    assert all(runtime.panelcfg_config(panel["type"]) for panel in PANELS.values())
    for panel in PANELS.values():
        model = common.TableFieldOptions if panel["type"] == "table" else common.GraphFieldConfig
        for override in panel["fieldConfig"]["overrides"]:
            values = {item["id"]: item["value"] for item in override["properties"]}
            custom = {key[7:]: values.pop(key) for key in list(values) if key.startswith("custom.")}
            values.pop("links", None)  # the model has a dashboard's links in place of a field's
            assert problems(model, custom) + problems(dashboard.FieldConfig, values) == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('"graphTooltip": 1', '"graphTooltip": 7'),
        ('"w": 24', '"w": "24"'),
        ('"lineWidth"', '"lineThickness"'),
        ('"cooperative"', '"friendly"'),
        ('"type": "textbox"', '"type": "text"'),
    ],
)
def test_the_schema_check_notices_a_mistake(right, wrong):
    assert problems(dashboard.Dashboard, json.loads(SOURCE.replace(right, wrong)), INFLUXQL_KEYS)


def test_the_rules_fit_grafanas_models_and_the_files_agree():
    (source,) = provisioned("datasources")["datasources"]
    used = set(re.findall(r'"type": "influxdb", "uid": "(.*?)"', SOURCE))
    assert used == {source["uid"], "${readings}"}
    for rule in RULES.values():
        # A file links a rule to its panel with two keys that the API's model lacks.
        assert problems(alerting.Rule, rule, ["Rule.dashboardUid", "Rule.panelId"]) == []
        assert rule["dashboardUid"] == DASHBOARD["uid"]
        assert rule["panelId"] in [panel["id"] for panel in PANELS.values()]
        assert rule["data"][0]["datasourceUid"] == source["uid"]
        for step in rule["data"][1:]:
            model = type(runtime.dataquery_from_json(step["model"], step["datasourceUid"]))
            assert model is not runtime.UnknownDataquery
            assert problems(model, step["model"]) == []
