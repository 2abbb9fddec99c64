"""Measure speed and memory, each beside what it is compared with. docs/speed.md has the method.

PYTHONPATH=tests python -m benchmarks.speed [MEASURE]... [--scenario FOLDER] [--data FOLDER]
"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from . import diagnosis, files, service, solvers
from .data import Library
from .timing import row

MEASURES = {
    "day": diagnosis.day,
    "solvers": solvers.solvers,
    "tick": files.tick,
    "paper": files.paper,
    "backfill": service.past,
    "live": service.live,
    "growth": files.growth,
    "huge": diagnosis.huge,
    "slices": service.slices,
    "fleet": service.fleet,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; by default all")
    parser.add_argument(
        "--scenario", type=Path, help="a folder for `day`, `tick`, `paper` or `backfill`"
    )
    parser.add_argument(
        "--data", type=Path, default=Path("benchmark-data"), help="kept between runs"
    )
    options = parser.parse_args()
    if unknown := set(options.measures) - set(MEASURES):
        parser.error(f"there is no measure {min(unknown)}")
    threadpool_limits(1)
    row("Measure", "Measured", "Result")
    row("---", "---", "---")
    for name in options.measures or MEASURES:
        MEASURES[name](Library(options.data), options)


if __name__ == "__main__":
    main()
