"""Where the next sensors should go."""

import json
from itertools import combinations

import numpy as np
import pandapower as pp
import pytest
from scipy import sparse

from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.sensors import load_sensors
from changedar_plugin.placement.costs import load_costs
from changedar_plugin.placement.coverage import Coverage, Site, Study, simulate_coverage
from changedar_plugin.placement.greedy import place
from staging import restore, stage, switch, watch


def covering(seen, metered=()):
    """Site n sees the outages of row n."""
    seen = np.array(seen, dtype=np.int8)
    sites = [Site([f"bus:{n}"], []) for n in range(len(seen))]
    now = seen * np.isin(np.arange(len(seen)), metered)[:, None]
    outages = [f"line:{n}" for n in range(seen.shape[1])]
    return Coverage(outages, sites, sparse.csr_array(seen), sparse.csr_array(now), [], 0)


def chosen(placement):
    return [int(choice.site.buses[0][len("bus:") :]) for choice in placement.choices]


@pytest.fixture
def advise(changedar, example_path, tmp_path):
    def run(*more, topology=example_path):
        return changedar("place", "--topology", topology, "--out", tmp_path / "out", *more)

    return run


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_is_near_the_best_one(seed):
    seen = np.random.default_rng(seed).random((12, 60)) < 0.15
    best = max(seen[list(sites)].any(axis=0).mean() for sites in combinations(range(12), 3))
    placement = place(covering(seen), 3)
    assert placement.at_last == seen[chosen(placement)].any(axis=0).mean()
    assert (1 - 1 / np.e) * best <= placement.at_last <= best


def test_it_adds_to_what_exists_then_seeks_second_witnesses_and_then_stops():
    placement = place(covering([[1, 1, 1, 0], [1, 1, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]], [0]), 9)
    assert (placement.at_first, chosen(placement)) == (0.75, [2, 1])
    assert [(c.detectable, c.twice) for c in placement.choices] == [(1, 0), (1, 0.75)]
    assert placement.summary.endswith("No further bus would add any.")


@pytest.mark.parametrize(
    ("costs", "expected"),
    [([10, 5, 5, 99], [1, 2]), ([10, 99, 99, 1], [0]), ([np.inf, 99, 99, 1], [3])],
)
def test_neither_a_dear_site_nor_a_cheap_one_is_a_trap(costs, expected):
    seen = [[1, 1, 1, 1, 0, 0, 0], [1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 1, 1, 1, 0], [0] * 6 + [1]]
    assert chosen(place(covering(seen), 10, np.array(costs))) == expected


def test_the_rows_make_a_sensor_map_that_sees_what_was_promised(
    advise, example, example_path, tmp_path
):
    answer = json.loads(advise("--budget", 2, "--json").out)
    assert answer["detectable_now"] == 0 and len(answer["choices"]) == 2
    sensors = load_sensors(tmp_path / "out/new-sensors.csv", example)
    assert len(sensors) == sum(choice["sensors"] for choice in answer["choices"])
    keys = [
        key for key in ("line:1", "line:7", "line:13", "line:19") if key not in answer["unseen"]
    ]
    ticks = {100 + 15 * n: key for n, key in enumerate(keys)}
    story = {t: switch(k) for t, k in ticks.items()} | {t + 1: restore(k) for t, k in ticks.items()}
    watched = watch(example, sensors, stage(pp.from_json(str(example_path)), sensors, story))
    assert len(keys) > 2 and watched.kinds == [(tick, "transient") for tick in ticks]

    existing = (tmp_path / "out/new-sensors.csv").rename(tmp_path / "sensors.csv")
    further = json.loads(advise("--budget", 1, "--json", "--sensors", existing).out)
    assert further["detectable_now"] == pytest.approx(answer["choices"][1]["detectable"], abs=0.05)
    assert further["choices"][0]["bus"] not in [choice["bus"] for choice in answer["choices"]]


def test_costs_and_exclusions_are_kept(advise, tmp_path):
    costs = tmp_path / "costs.csv"
    costs.write_text("Bus;Cost\nRain;2,5\nbus:5;no\n12;1\n14;4\n*;100\n")
    result = advise("--budget", 7, "--costs", costs, "--exclude", "Brunn, 3", "--measure", "power")
    assert {line.split()[1] for line in result.out.splitlines()[2:-2]} == {"bus:2", "bus:14"}
    assert "q_from_mvar" in (tmp_path / "out/new-sensors.csv").read_text()


def test_a_busbar_is_one_site_and_names_stay_text(advise, example_path, tmp_path):
    net, path = pp.from_json(str(example_path)), tmp_path / "grid.json"
    net.bus.loc[12, "name"] = "<script>Brunn"
    net.line.loc[16, "from_bus"] = section = pp.create_bus(net, 110)
    pp.create_switch(net, 12, section, "b")
    pp.to_json(net, str(path))
    sites = simulate_coverage(load_topology(path), [], Study(outages=1)).sites
    (site,) = [site for site in sites if f"bus:{section}" in site.buses]
    assert site.buses[0] == "bus:12" and len(site.sensors) == 5
    assert advise("--budget", 3, topology=path).status == 0
    page = (tmp_path / "out/placement.html").read_text()
    assert "&lt;script&gt;Brunn" in page and "<script" not in page
    assert page.count('class="choice"') == 3


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("99,1", "bus indices 0–18"),
        ("Brun,1", 'Did you mean "Brunn"'),
        ("Oberfeld,1", "already on line 2"),
        ("2,0", "above zero"),
        ("2,", "above zero"),
        ("2,25.000", "a fraction or thousands"),
        (",3", "the bus is missing"),
    ],
)
def test_a_bad_cost_is_named(example, tmp_path, row, cause):
    (path := tmp_path / "costs.csv").write_text(f"bus,cost\n1,5\n{row}\n")
    with pytest.raises(InputError, match=f"costs.csv line 3: .*{cause}"):
        load_costs(path, example)


def test_bad_requests_are_refused(advise, tmp_path):
    (edges := tmp_path / "edges.csv").write_text("source,target\na,b\n")
    for result, cause in [
        (advise("--budget", 2.5), "whole number above zero"),
        (
            advise("--budget", 1, "--exclude", "Nowhere"),
            '--exclude: this meter is on bus "Nowhere"',
        ),
        (advise("--budget", 1, topology=edges), "cannot be simulated, because"),
        (advise("--budget", 1, "--sensors", tmp_path / "out/new-sensors.csv"), "overwritten"),
    ]:
        assert result.status == 2 and cause in result.err
