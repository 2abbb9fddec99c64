"""The figures in docs/trace.md.

python benchmarks/trace.py [optimum] [plumes] [cascades] [quiet] [speed] [--runs N]
"""

import argparse
import time
from collections import defaultdict

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from spreading import MINUTES, ONSET, WINDOW, alarmed, detected_cascades, plume, triggered

from changedar_plugin.trace.area import Area
from changedar_plugin.trace.bus_evidence import BusEvidence
from changedar_plugin.trace.departures import EVEN_ODDS, binary_evidence
from changedar_plugin.trace.dynamic_scan import DynamicScan
from changedar_plugin.trace.graphscan import graph_scan
from changedar_plugin.trace.tracer import SPAN, Tracer, Tracing


def exact_optimum(links, weights):
    """By integer programming: one root sends a unit of flow to each chosen vertex."""
    size, arcs = len(weights), np.vstack([links, links[:, ::-1]])
    one, each = sparse.eye_array(size, format="csr"), sparse.eye_array(len(arcs))
    tails, heads = one[arcs[:, 0]], one[arcs[:, 1]]
    # The unknowns: chosen, is the root, what the root takes in, and the flow on each arc.
    rows = sparse.block_array(
        [
            [-one, None, one, (heads - tails).T],
            [None, -size * one, one, None],
            [-size * heads, None, None, each],
            [-one, one, None, None],
            [None, sparse.csr_array(np.ones((1, size))), None, None],
        ]
    )
    low, high = np.full(rows.shape[0], -np.inf), np.zeros(rows.shape[0])
    low[:size], high[-1] = 0, 1
    whole = np.arange(rows.shape[1]) < 2 * size
    return -milp(
        np.pad(-weights, (0, len(whole) - size)),
        integrality=whole,
        bounds=Bounds(0, np.where(whole, 1, size)),
        constraints=LinearConstraint(rows, low, high),
    ).fun


def static_scan(links, evidence):
    """One region, from the best first tick to the last."""
    options = np.zeros((len(evidence), *evidence.shape), dtype=bool)
    for first, regions in enumerate(options):
        regions[first:] = graph_scan(links, evidence[first:].sum(axis=0))
    return max(options, key=lambda regions: evidence[regions].sum())


def scans(links, evidence):
    return {
        "dynamic": DynamicScan(links, evidence).regions(),
        "static": static_scan(links, evidence),
        "independent": np.array([graph_scan(links, weights) for weights in evidence]),
    }


def regions_of(spread, area, ticks):
    buses = {MINUTES.tick(stage.time): stage.buses for stage in spread.ticks}
    return np.array([np.isin(area.buses, buses.get(tick, ())) for tick in ticks])


def overlap(found, truth):
    return (found & truth).sum() / max((found | truth).sum(), 1)


def judged(found, truth):
    """Space-time overlap, the overlap of the first regions, and whether they share their tick."""
    start, true_start = (regions.any(axis=1).argmax() for regions in (found, truth))
    return overlap(found, truth), overlap(found[start], truth[true_start]), start == true_start


def show(results):
    for name, rows in results.items():
        errors = np.std(rows, axis=0) / np.sqrt(len(rows))
        figures = (f"{m:.3f} ±{e:.3f}" for m, e in zip(np.mean(rows, axis=0), errors, strict=True))
        print(f"  {name:52}", *figures, f"({len(rows)} runs)", flush=True)


def optimum(runs, rng):
    print("Additive GraphScan: share of the exact optimum; share of runs that reach it")
    whole, results = alarmed("case2869pegase")[1], defaultdict(list)
    for size in (20, 30):
        for _ in range(runs):
            near = nx.bfs_tree(whole, int(rng.integers(len(whole))))
            graph = nx.convert_node_labels_to_integers(whole.subgraph(list(near)[:size]))
            links, truth = np.array(graph.edges), plume(graph, 5, rng)[-1]
            for kind, weights in {
                "binary 0.8": binary_evidence(triggered(truth, 0.8, rng), 0.8, 0.2),
                "normal": 2 * rng.standard_normal(size) + np.where(truth, 2, -2),
                "noise alone": rng.normal(-0.5, 2, size),
            }.items():
                if weights.max() > 0:
                    share = weights[graph_scan(links, weights)].sum()
                    share /= exact_optimum(links, weights)
                    results[f"{size} buses, {kind}"].append((share, share > 0.9999))
    show(results)


def plumes(runs, rng):
    print("Plumes on case118, in a window of 12 ticks: overlap; source; start")
    (sensor_map, graph), results = alarmed("case118"), defaultdict(list)
    area = Area(sensor_map)

    def binary(truth, rate):
        return binary_evidence(triggered(truth, rate, rng), rate, 1 - rate)

    def analogue(truth, step):
        truth = np.pad(truth, ((ONSET, 0), (0, 0)))
        readings = 100 + step * truth + rng.standard_normal(truth.shape)
        return BusEvidence(sensor_map, area, readings, ONSET, SPAN).between(ONSET, len(truth))[0]

    for sense, level in ((binary, 0.9), (binary, 0.8), (analogue, 5)):
        for age in (6, WINDOW):
            for _ in range(runs):
                truth = np.pad(plume(graph, age, rng), ((WINDOW - age, 0), (0, 0)))
                for name, found in scans(area.links, sense(truth, level)).items():
                    case = f"{sense.__name__} {level}, {age} ticks old, {name}"
                    results[case].append(judged(found, truth))
    show(results)


def cascades(runs, rng):
    print("Three trips on case118, half the buses metered: overlap; source; start")
    results, ticks = defaultdict(list), range(ONSET - 6, ONSET + WINDOW)
    for sensor_map, tracer, readings, events, caused, line in detected_cascades(
        "case118", 3, runs, rng
    ):
        area, zero = tracer.area, tracer.ticks.start
        # Only buses with a sensor have a truth: that one of them has moved by 3 σ or more.
        metered = area.witnesses.sum(axis=0) > 0
        truth = (caused[ticks.start : ticks.stop] > EVEN_ODDS) @ area.witnesses > 0
        witnesses = BusEvidence(sensor_map, area, readings, ticks.start - zero, SPAN)
        evidence = witnesses.between(ticks.start - zero, ticks.stop - zero)[0]
        spread = tracer.trace(readings, events)
        traced = {"changedar trace": regions_of(spread, area, ticks)}
        for name, found in (traced | scans(area.links, evidence)).items():
            results[name].append(judged(found & metered, truth))
        named = spread.source is not None and spread.source.element == line
        results["the source named is the first line"].append([named])
        results["the traced event's suspect is"].append([tracer.event.suspects[0].element == line])
    show(results)


def quiet(runs, rng):
    print("Share of traces that tell of what did not happen")
    results = defaultdict(list)
    for _, tracer, readings, events, _, _ in detected_cascades("case118", 1, runs, rng):
        later = tracer.trace(readings, events).ticks[1:]
        results["one trip, said to spread"].append([any(stage.reached for stage in later)])
        tracer = Tracer(alarmed("case118")[0], MINUTES, ONSET, None, Tracing())
        noise = triggered(np.zeros((len(tracer.ticks), 118), dtype=bool), 0.9, rng)
        results["binary noise, given a source"].append([bool(tracer.trace(noise, []).source)])
    show(results)


def speed(runs, rng):
    print("Processor seconds to trace a plume of 12 ticks in all of case2869pegase; overlap")
    results, (sensor_map, graph) = defaultdict(list), alarmed("case2869pegase")
    tracer = Tracer(sensor_map, MINUTES, ONSET, None, Tracing())
    for _ in range(max(runs // 20, 1)):
        truth = np.pad(plume(graph, WINDOW, rng), ((ONSET - tracer.ticks.start, 0), (0, 0)))
        truth = np.pad(truth, ((0, len(tracer.ticks) - len(truth)), (0, 0)), mode="edge")
        for name, readings in {
            "residuals, a step of 8 σ": 100 + 8 * truth + rng.standard_normal(truth.shape),
            "binary 0.9": triggered(truth, 0.9, rng),
            "binary 0.8": triggered(truth, 0.8, rng),
        }.items():
            began = time.process_time()
            spread = tracer.trace(readings, [])
            took, ticks = time.process_time() - began, range(tracer.ticks.start, ONSET + WINDOW)
            found = regions_of(spread, tracer.area, ticks)
            results[name].append([took, overlap(found, truth[: len(ticks)])])
    show(results)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (optimum, plumes, cascades, quiet, speed)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in options.parts or parts:
        parts[part](options.runs, np.random.default_rng(options.seed))
