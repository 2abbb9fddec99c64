"""`detect` on files: the cost of a tick, how it grows, and what else a user might pick."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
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

from .data import CALM_LARGE, CALM_MEDIUM, LARGE, MEDIUM, Scenario
from .timing import detect, quickest, row, timed

START_UP = 120  # ticks: up to the first check of the levels, which builds the model
GROWN, RIVAL_TICKS, SOLVES = 1_200, 600, 100
REPEATS = 4  # so that the solves last as long as a run of ours, and meet as many busy spells
PAPER = Detection(mode="paper", variance=1.5)


def tick(library, options):
    for name, whole in (
        [(options.scenario.name, Scenario(options.scenario))]
        if options.scenario
        else [("calm", library.simulated(CALM_MEDIUM)), *library.ordinary_and_busy(MEDIUM)]
    ):
        with TemporaryDirectory() as folder:
            _further_tick(name, whole, Path(folder) / "readings.csv")
    for name, run in _rivals(library.simulated(CALM_MEDIUM).telemetry.values[:RIVAL_TICKS]):
        row(f"A tick of {name}", f"{timed(run).processor * 1e3 / RIVAL_TICKS:.2f} ms")


def _further_tick(name, whole, beginning):
    pd.read_csv(whole.readings, nrows=RIVAL_TICKS, dtype=str).to_csv(beginning, index=False)
    short = whole.topology, whole.sensors, beginning
    source = Recording(*short, Settings(detection=Detection(mode="paper")))
    rows = np.vstack([block.values for block in source.historian.read(*ALL_TICKS)])
    weights = _weights(source, rows[:SOLVES])
    search = RegionSearch(len(source.grid.elements), source.grid.links)
    detect_events(*short)  # imports and compiles
    runs = quickest(
        lambda: detect_events(*short),
        lambda: detect_events(*whole.files),
        lambda: [_whole_graph(search, each, _link_cost(each)) for each in weights * REPEATS],
    )
    few, many, solves = (run.processor * 1e3 for run in runs)
    ours, solve = (many - few) / (whole.ticks - RIVAL_TICKS), solves / SOLVES / REPEATS
    row(
        f"A further tick of `detect`, {name}, {len(source.sensors):,} sensors",
        f"{ours:.2f} ms; one whole-graph solve, {search.vertices:,} vertices, {solve:.1f} ms",
        f"{solve / ours:.1f}× as fast",
    )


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
    files = (
        Scenario(options.scenario)
        if options.scenario
        else library.resized(CALM_MEDIUM, RIVAL_TICKS)
    ).files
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
    _growth(library, "calm", (CALM_MEDIUM, CALM_LARGE), rounds=3)
    _growth(library, "busy", (MEDIUM, LARGE), rounds=1)  # long enough to even out


def _growth(library, name, recipes, rounds):
    """Timed in this process: a command's imports vary by more than all its calm ticks take."""
    sizes = [library.resized(recipe, ticks) for recipe in recipes for ticks in (START_UP, GROWN)]
    megabytes = [detect(recording).megabytes for recording in sizes[1::2]]
    detect_events(*sizes[0].files)  # imports and compiles
    runs = quickest(*(partial(detect_events, *each.files) for each in sizes), rounds=rounds)
    base, wider = (
        (run.processor - start.processor) * 1e3 / (GROWN - START_UP)
        for start, run in (runs[:2], runs[2:])
    )
    row(
        f"10× the sensors on a grid 10× as large, {name}",
        f"{wider:.1f} ms a tick and {megabytes[1]:.0f} MB, against {base:.2f} ms "
        f"and {megabytes[0]:.0f} MB",
        f"{wider / base:.1f}× the time",
    )
