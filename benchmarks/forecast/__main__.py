"""python -m benchmarks.forecast [--trunk READINGS] [--campus LOAD] [--outages]"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from . import campus, outages, trunk
from .operation import operated

# Grids with their seeds.
GRIDS = {
    "developed on": "example:1 case30:1 case118:1 case24_ieee_rts:2 case39:2 case118:2",
    "held out": "case_illinois200:2 case89pegase:3 case_ieee30:3 GBreducednetwork:3",
    "radial": "mv_oberrhein:2",
}


def listed(figures, form):
    return ", ".join(f"{name} {value:{form}}" for name, value in figures.items())


def told(counts):
    def part(some, of):
        return f"{counts[some]} of {counts[of]} ({counts[some] / max(counts[of], 1):.0%})"

    counts = counts + Counter(false=counts["foretold"] - counts["right"])
    return (
        f"overloads foretold {part('right', 'came')}, with {counts['unnamed']} of the rest in "
        f"outages that were not named; foretold in vain {part('false', 'foretold')}"
        f" with {counts['far_off']} under 90%; harmful outages raised "
        f"{part('rightly_raised', 'harmful')}, raised rightly {part('rightly_raised', 'raised')}"
    )


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--trunk", type=Path, help="OCCTO's flows, a column for each line")
    parser.add_argument("--campus", type=Path, help="CMU's hourly current, real and imaginary")
    parser.add_argument("--outages", action="store_true", help="simulate outages")
    parser.add_argument("--cache", type=Path, default=Path("benchmark-data"))
    options = parser.parse_args()
    if not (options.trunk or options.campus or options.outages):
        parser.error("name at least one part")
    for group, shares, inside in trunk.figures(options.trunk) if options.trunk else ():
        print(f"{group}: {listed(shares, '.3f')}; in the band {inside:.1%}", flush=True)
    if options.campus:
        errors, inside = campus.figures(options.campus)
        print(f"campus: {listed(errors, '.2%')}; in the band {inside:.1%}")
        print(f"time by ticks: {listed(campus.growth(options.campus), '.1f')}", flush=True)
    for group, grids in GRIDS.items() if options.outages else ():
        total = Counter()
        for name, seed in (grid.split(":") for grid in grids.split()):
            counts, errors = outages.trials(operated(name, int(seed), options.cache), int(seed))
            total += counts
            if errors:
                print(f"{name}: {len(errors)} blackouts, median error {np.median(errors):.0%}")
            else:
                print(f"  {name}: {told(counts)}", flush=True)
        if total["came"]:
            print(f"{group}: {told(total)}", flush=True)


with threadpool_limits(1):
    main()
