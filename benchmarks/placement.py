"""`changedar place` against four rules of thumb, on outages that it was not shown.

    python benchmarks/placement.py [GRID [BUDGET]]

GRID is one of `pandapower.networks`. As in the GridWatch paper, F is the share of true outages
among as many of the highest GridWatch scores as there are outages. With a BUDGET, it compares
instead the share that `place` promises with the share that `detect` then finds.
"""

import sys

import networkx as nx
import numpy as np
from transients import gridwatch_scores, hits_at_the_top, named_grid, scored

from changedar_plugin.events.wording import Wording
from changedar_plugin.placement.coverage import Study, simulate_coverage
from changedar_plugin.placement.greedy import place
from changedar_plugin.simulation.simulator import Plan, meter_some_buses, simulate

BUDGETS = (10, 20, 50, 100, 150, 200)
SEEDS = (1, 2, 3, 4)
OUTAGES_TO_TEST, OUTAGES_TO_CHOOSE = 50, 2_000
RANDOM_DRAWS = 5


def rules_of_thumb(grid, sensors, site, values):
    """Each rule's orders of the buses, the best first."""
    buses = list(dict.fromkeys(site))
    graph = nx.MultiGraph(e.ends[:2] for e in grid.elements if e.conducts)
    current = dict.fromkeys(buses, 0.0)
    for sensor, bus, usual in zip(sensors, site, np.median(values, axis=0), strict=True):
        # Per unit, as the paper's simulator gives it.
        current[bus] += usual * grid[bus].nominal_kv * (sensor.kind == "current")
    merits = {
        "Degree": dict(graph.degree),
        "Betweenness": nx.betweenness_centrality(nx.Graph(graph)),
        "Highest current": current,
    }
    draws = [np.random.default_rng(draw).permutation(buses) for draw in range(RANDOM_DRAWS)]
    ranked = {name: [sorted(buses, key=merit.get, reverse=True)] for name, merit in merits.items()}
    return {"Random": draws} | ranked


def check_promise(grid, budget):
    placement = place(simulate_coverage(grid, [], Study()), budget)
    sensors = [sensor for choice in placement.choices for sensor in choice.site.sensors]
    plan = Plan(ticks=1_720, outages=0, transients=100)
    found = scored(grid, simulate(grid, sensors, plan), plan)["found"] / plan.transients
    print(f"Promised {placement.at_last:.0%}, found {found:.0%}.")


def compare(grid):
    sensors = meter_some_buses(grid, 1, seed=0)
    site = np.array([*map(Wording(grid, sensors).site, range(len(sensors)))])
    plan = {"ticks": 920, "outages": 0, "transients": OUTAGES_TO_TEST, "dirty": False}
    trials = [simulate(grid, sensors, Plan(**plan, seed=seed)) for seed in SEEDS]
    tested = {label.element for trial in trials for label in trial.labels}
    others = [e.key for e in grid.elements if e.table in ("line", "trafo") and e.key not in tested]
    coverage = simulate_coverage(grid, [], Study(outages=OUTAGES_TO_CHOOSE), others)
    chosen = [choice.site.buses[0] for choice in place(coverage, max(BUDGETS)).choices]
    orders = {"`place`": [chosen]} | rules_of_thumb(grid, sensors, site, trials[0].values)

    def f(buses, trial):
        columns = np.flatnonzero(np.isin(site, buses))
        scores = gridwatch_scores(grid, [sensors[c] for c in columns], trial.values[:, columns])
        return hits_at_the_top(scores, [label.tick for label in trial.labels])

    print("| Buses |", *(f"{budget} |" for budget in BUDGETS), "Mean |")
    print("|---" * (len(BUDGETS) + 2) + "|")
    table = []
    for rule, tries in orders.items():
        row = [np.mean([f(o[:k], trial) for o in tries for trial in trials]) for k in BUDGETS]
        table.append([*row, np.mean(row)])
        print(f"| {rule} |", *(f"{value:.2f} |" for value in table[-1]), flush=True)
    margins = np.array(table[0]) / np.max(table[1:], axis=0) - 1
    print("| Margin over the best rule |", *(f"{margin:.0%} |" for margin in margins))


if __name__ == "__main__":
    network = named_grid(sys.argv[1] if sys.argv[1:] else "case2869pegase")
    if sys.argv[2:]:
        check_promise(network, int(sys.argv[2]))
    else:
        compare(network)
