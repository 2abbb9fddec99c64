"""Diagnosis, beside the power flows of other solvers."""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import mean, median
from unittest.mock import patch

import numpy as np
import pandapower
import pandapower.networks
from lightsim2grid.network import init_from_matpower, init_from_pandapower
from matpowercaseframes import CaseFrames

from changedar_plugin.diagnose.adaptive import AdaptiveDiagnoser
from changedar_plugin.pipeline.passes import detect_events
from changedar_plugin.simulation.evaluation import read_labels

from .data import DAY, HUGE, Scenario, case_file
from .timing import detect, row, timed

SOLVES = 40
ROUNDS, TOLERANCE = 30, 1e-8


def day(library, options):
    given = options.scenario and [(options.scenario.name, Scenario(options.scenario))]
    for name, recording in given or library.ordinary_and_busy(DAY):
        _day(name, recording)


def _day(name, recording):
    detect(recording)  # so that the loops are compiled
    before, run, after = _pandapower_seconds(), detect(recording), _pandapower_seconds()
    ours, theirs = run.processor / recording.ticks, (before + after) / 2
    row(
        f"A whole operated day on {DAY.case}, {name}, for each tick",
        f"{ours * 1e3:.1f} ms; one warm pandapower power flow {theirs * 1e3:.0f} ms",
        f"{theirs / ours:.1f}× as fast",
    )
    before, seconds, after = _outage_seconds(), _diagnoses(recording)[0], _outage_seconds()
    solve = (before + after) / 2
    row(
        "One outage's diagnosis there",
        f"{median(seconds) * 1e3:.0f} ms in the median of {len(seconds)}, mean "
        f"{mean(seconds) * 1e3:.0f} ms; one lightsim2grid outage solve {solve * 1e3:.1f} ms",
        f"{median(seconds) / solve:.0f} solves; mean {mean(seconds) / solve:.0f}",
    )


def huge(library, options):
    recording, case = library.simulated(HUGE), CaseFrames(str(case_file(HUGE.case)))
    with ProcessPoolExecutor(1, get_context("forkserver")) as apart:  # for its own peak of memory
        seconds, named, megabytes = apart.submit(_diagnoses, recording).result()
    saved = (case.bus.VM * np.exp(1j * np.radians(case.bus.VA))).to_numpy()
    solve = _solves(init_from_matpower(case), saved, 4)
    row(
        f"One outage's diagnosis on {HUGE.case}, {HUGE.sensors:,} sensors",
        f"{median(seconds):.1f} s; one lightsim2grid outage solve {solve:.2f} s; "
        f"{named} of {HUGE.plan.outages} lines named",
        f"{median(seconds) / solve:.0f} solves; {megabytes:,.0f} MB",
    )


def _diagnoses(recording):
    """The time for each true outage that the detector found, all its contests included; how many
    were named; and this process's peak of memory."""
    spent, explain = {}, AdaptiveDiagnoser.explain

    def clocked(diagnoser, change, standing):
        examiner = diagnoser._examiner
        assert examiner.model and examiner.wiring  # building them is start-up
        run, time = timed(lambda: explain(diagnoser, change, standing)), examiner.timeline.time
        spent[time(change.tick)] = spent.get(time(change.tick), 0) + run.processor
        return run.result

    with patch.object(AdaptiveDiagnoser, "explain", clocked):
        events = detect_events(*recording.files)
    outages = [label for label in read_labels(recording.labels) if label.kind == "outage"]
    told = {(event.time, event.suspects[0].element) for event in events if event.suspects}
    return (
        [spent[outage.time] for outage in outages if outage.time in spent],
        sum((outage.time, outage.element) in told for outage in outages),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    )


def _pandapower_seconds():
    """From the solution of a slightly different load."""
    net, plain = getattr(pandapower.networks, DAY.case)(), {"numba": False, "lightsim2grid": False}
    pandapower.runpp(net, **plain)

    def solve():
        for number in range(SOLVES):
            net.load["scaling"] = 1 - 0.002 * (number % 2)
            pandapower.runpp(net, init="results", **plain)

    return timed(solve).processor / SOLVES


def _outage_seconds():
    with warnings.catch_warnings(action="ignore"):
        grid = init_from_pandapower(net := getattr(pandapower.networks, DAY.case)())
    return _solves(grid, grid.dc_pf(np.ones(len(net.bus), complex), 1, TOLERANCE), SOLVES)


def _solves(grid, start, count):
    """Each of a random line's outage, from the intact solution. Those that fail do not count."""
    intact, seconds = grid.ac_pf(start, ROUNDS, TOLERANCE), []
    for line in np.random.default_rng(0).permutation(len(grid.get_lines())).tolist():
        grid.deactivate_powerline(line)
        run = timed(lambda: grid.ac_pf(intact.copy(), ROUNDS, TOLERANCE))
        grid.reactivate_powerline(line)
        seconds += [run.processor] * bool(len(run.result))
        if len(seconds) == count:
            break
    return mean(seconds)
