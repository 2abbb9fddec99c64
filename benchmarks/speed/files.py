"""`detect` on files: the cost of a tick, how it grows, and what else a user might pick."""

import json

import numpy as np
import ruptures
from pcst_fast import pcst_fast
from river.drift import ADWIN, PageHinkley

from changedar_plugin.config.detection import Detection
from changedar_plugin.config.settings import Settings
from changedar_plugin.detect.bitsave import FLOAT_BITS
from changedar_plugin.detect.levels import carried_forward
from changedar_plugin.detect.steiner import RegionSearch
from changedar_plugin.pipeline.method import build_method
from changedar_plugin.pipeline.passes import ALL_TICKS, Recording, detect_events
from changedar_plugin.simulation.evaluation import read_labels
from changedar_plugin.times import format_time

from .data import HUGE, LARGE, MEDIUM, TROUBLED
from .timing import detect, quickest, row, timed

SHORT, LONG, START_UP = 1_200, 12_000, 10  # ticks
RIVAL_TICKS, SOLVES = 600, 100
PAPER = Detection(mode="paper", variance=1.5)


def tick(library, options):
    short, whole = library.resized(MEDIUM, RIVAL_TICKS), library.simulated(MEDIUM)
    source = Recording(*short.files, Settings(detection=Detection(mode="paper")))
    weights = _weights(source, short.telemetry.values[:SOLVES])
    search, costs = RegionSearch(len(source.grid.elements), source.grid.links), []
    for _ in range(2):
        runs = quickest(
            lambda: detect_events(*short.files),
            lambda: detect_events(*whole.files),
            lambda: [_whole_graph(search, each, _link_cost(each)) for each in weights],
            rounds=1,
        )
        costs.append([run.processor for run in runs])
    few, many, solves = np.min(costs, axis=0) * 1e3
    ours, solve = (many - few) / (MEDIUM.plan.ticks - RIVAL_TICKS), solves / SOLVES
    row(
        f"A further tick of `detect`, {MEDIUM.sensors:,} sensors",
        f"{ours:.2f} ms; one whole-graph solve, {search.vertices:,} vertices, {solve:.1f} ms",
        f"{solve / ours:.1f}× faster",
    )
    for name, run in _rivals(short.telemetry.values):
        cost = timed(run).processor * 1e3 / RIVAL_TICKS
        row(f"The same sensors with {name}", f"{cost:.2f} ms a tick", f"{cost / ours:.1f}× ours")


def _rivals(values):
    """They get the readings in memory, without gaps and standardised."""
    filled = carried_forward(carried_forward(values)[::-1])[::-1]
    signal = (filled - filled.mean(axis=0)) / filled.std(axis=0)
    penalty = signal.shape[1] * np.log(len(signal))

    def per_sensor(kind):
        detectors = [kind() for _ in signal.T]
        for readings in signal.tolist():
            for detector, reading in zip(detectors, readings, strict=True):
                detector.update(reading)

    yield "ruptures `Window`", lambda: ruptures.Window(10, jump=1).fit_predict(signal, pen=penalty)
    yield "ruptures `KernelCPD`", lambda: ruptures.KernelCPD().fit_predict(signal, pen=penalty)
    yield "river `PageHinkley` on each", lambda: per_sensor(PageHinkley)
    yield "river `ADWIN` on each", lambda: per_sensor(ADWIN)


def _weights(source, rows):
    method = build_method(source.grid, source.sensors, source.timeline, source.config.detection)
    weights = []
    for now, values in enumerate(rows):
        method.history.add(now, values)
        weights.append(method.scorer.weights(now - source.config.detection.window))
    return weights


def _link_cost(weights):
    return FLOAT_BITS + np.log2(len(weights))


def _whole_graph(search, weights, link_cost):
    prizes, costs = np.maximum(weights + link_cost, 0), np.full(len(search.links), link_cost)
    return pcst_fast(search.links, prizes, costs, -1, 1, "strong", 0)[0]


def paper(library, options):
    if folder := options.scenario:
        files = next(folder.glob("grid.*")), folder / "sensors.csv", *folder.glob("readings.csv*")
    else:
        files = library.resized(MEDIUM, RIVAL_TICKS).files
    for variance in PAPER.variance, PAPER.variance / 3:
        settings = Settings(detection=PAPER.model_copy(update={"variance": variance}))
        _compare_solves(Recording(*files, settings))


def _compare_solves(source):
    blocks = list(source.historian.read(*ALL_TICKS))
    search = RegionSearch(len(source.grid.elements), source.grid.links)
    rows = np.vstack([block.values for block in blocks])
    weights, variance = _weights(source, rows), source.config.detection.variance

    def ours():
        monitor = source.new_monitor()
        return [monitor.feed(block) for block in blocks]

    own, solves = quickest(ours, lambda: [_whole_graph(search, w, _link_cost(w)) for w in weights])
    near = np.array([w[search.best(w, _link_cost(w))].sum() for w in weights])
    whole = np.array(
        [max(w[found].sum(), 0) for w, found in zip(weights, solves.result, strict=True)]
    )
    row(
        f"Paper mode, {len(source.sensors):,} sensors, variance {variance:g}",
        f"{own.processor * 1e3 / len(rows):.2f} ms a tick; the whole-graph solve alone "
        f"{solves.processor * 1e3 / len(rows):.1f} ms. Objective {near.sum():,.0f} against "
        f"{whole.sum():,.0f} bits; lower in {(near < whole - 1e-6).sum()} of {len(rows)} ticks",
        f"{solves.processor / own.processor:.1f}× faster",
    )


def growth(library, options):
    def beyond_start_up(recipe, *lengths):
        start, *runs = (detect(library.resized(recipe, n)) for n in (START_UP, *lengths))
        return [(run.processor - start.processor, run.megabytes) for run in runs]

    (base, longer), (wider,) = beyond_start_up(MEDIUM, SHORT, LONG), beyond_start_up(LARGE, SHORT)
    row(
        f"`detect`, {MEDIUM.sensors:,} sensors, {SHORT:,} ticks",
        "{:.1f} s, {:.0f} MB".format(*base),
    )
    for name, (seconds, megabytes) in ("ticks", longer), ("sensors", wider):
        row(
            f"10× the {name}",
            f"{seconds:.1f} s, {megabytes:.0f} MB",
            f"{seconds / base[0]:.1f}× the time, {megabytes / base[1]:.2f}× the memory",
        )
    _name_lines(library.simulated(TROUBLED), TROUBLED)


def huge(library, options):
    _name_lines(library.simulated(HUGE), HUGE)


def _name_lines(recording, recipe):
    run = detect(recording)
    named = {
        (event["time"], event["suspects"][0]["element"])
        for event in map(json.loads, run.lines)
        if event["suspects"]
    }
    labels = read_labels(recording.labels)
    right = sum((format_time(label.time), label.element) in named for label in labels)
    row(
        f"`detect` on {recipe.case}, {recipe.sensors:,} sensors, {recipe.plan.ticks} ticks",
        f"{run.processor:.0f} s; {len(run.lines)} events; {right} of {len(labels)} lines named",
        f"{run.megabytes:,.0f} MB",
    )
