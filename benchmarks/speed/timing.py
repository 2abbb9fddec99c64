"""Clocks, and rows of the table."""

import subprocess
import sys
import time
from dataclasses import dataclass

# A child's peak memory starts at its parent's, so a small process stands between.
WRAPPER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)
"""


@dataclass(frozen=True)
class Timed:
    processor: float  # seconds, of this process
    elapsed: float
    result: object


@dataclass(frozen=True)
class Command:
    processor: float
    megabytes: float
    lines: list[str]


def timed(action):
    processor, elapsed = time.process_time(), time.perf_counter()
    result = action()
    return Timed(time.process_time() - processor, time.perf_counter() - elapsed, result)


def quickest(*actions, rounds=3):
    """Each action's quickest run. They take turns, so that a busy spell falls on all alike."""
    runs = [[timed(action) for action in actions] for _ in range(rounds)]
    return [min(own, key=lambda run: run.processor) for own in zip(*runs, strict=True)]


def detect(recording):
    """The whole command, in a process of its own."""
    options = zip(("--topology", "--sensors", "--readings"), recording.files, strict=True)
    command = [sys.executable, "-m", "changedar_plugin", "detect"]
    command += [word for option in options for word in option]
    printed = subprocess.check_output([sys.executable, "-c", WRAPPER, *command], text=True)
    *lines, usage = printed.splitlines()
    seconds, peak = map(float, usage.split())
    return Command(seconds, peak / 1e6, lines)


def row(measure, figures, verdict=""):
    print(f"| {measure} | {figures} | {verdict} |", flush=True)
