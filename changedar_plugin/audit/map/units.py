"""Each meter's reading for one unit of the model, and the units that the map has wrong."""

from collections import defaultdict

import numpy as np

from ...arrays import Floats
from ...detect.levels import quantile
from ...events.wording import count, listed
from ...grid.quantities import model_factor
from ...grid.ratings import FLOW_UNITS, nominal_kv, voltage_unit
from ...grid.sensors import Sensor
from ..finding import Curve, Curves, Finding, amount
from ..history import History
from .electrical import Electrical
from .ratios import mended_scale
from .stretches import Stretches

VOLTAGE_RANGE = 0.2  # per unit; further from nominal, a voltage is not what the map says
IN_USE = 0.9  # this quantile is a meter's level, even if it is mostly without supply

Unit = tuple[str, float]  # and a further scale


def find_gains(
    history: History, stretches: Stretches, electrical: Electrical
) -> tuple[Floats, list[Finding]]:
    """NaN where the unit cannot be told. Sensors with the same wrong unit make one finding."""
    usual = quantile(np.abs(stretches.table), IN_USE)
    inferred, recognised = electrical.gains(usual)
    meters = [history.sensors[column] for column in electrical.columns]
    alike = defaultdict[tuple[str, str], list[float]](list)
    for number in np.flatnonzero(recognised).tolist():
        alike[meters[number].kind, meters[number].shown_unit].append(inferred[number])
    shared = {name: float(np.median(own)) for name, own in alike.items()}

    gains, wrong = np.full(len(meters), np.nan), defaultdict(list)
    for number, (column, meter) in enumerate(zip(electrical.columns, meters, strict=True)):
        kilovolts, stated = nominal_kv(history.grid, meter), meter.shown_unit
        if meter.kind == "voltage":
            unit, scale = _voltage_unit(meter, usual[column], kilovolts)
        else:
            unit, scale = _flow_unit(meter, shared.get((meter.kind, stated))), 1.0
        if factor := model_factor(meter.kind, unit, kilovolts):
            gains[number] = 1 / (factor * scale)
        elif meter.kind != "voltage" and not stated:  # as a register's counts, alike for all
            gains[number] = shared.get((meter.kind, stated), np.nan)
        if stated and (unit, scale) != (stated, 1):
            wrong[meter.kind, stated, (unit, scale)].append(number)
    return gains, [
        _finding(history, stretches, electrical, numbers, unit)
        for (_, _, unit), numbers in wrong.items()
    ]


def _voltage_unit(meter: Sensor, level: float, kilovolts: float | None) -> Unit:
    factor = model_factor("voltage", meter.shown_unit, kilovolts)
    is_as_stated = factor and abs(level * factor - 1) < VOLTAGE_RANGE
    return (None if is_as_stated else voltage_unit(level, kilovolts)) or (meter.shown_unit, 1)


def _flow_unit(meter: Sensor, gain: float | None) -> str:
    """`gain` is that of all flows of its kind and unit together."""
    stated = meter.shown_unit
    if gain and (not stated or model_factor(meter.kind, stated)):
        for unit in (stated, *FLOW_UNITS[meter.kind]):
            if np.isclose(gain * (model_factor(meter.kind, unit) or 0), 1):
                return unit
    return stated


def _finding(
    history: History, stretches: Stretches, electrical: Electrical, numbers: list[int], fit: Unit
) -> Finding:
    columns, (unit, scale) = electrical.columns[numbers], fit
    sensors = [history.sensors[column] for column in columns]
    first, read = sensors[0], stretches.table[:, columns[0]]
    factor = model_factor(first.kind, first.shown_unit, nominal_kv(history.grid, first)) or 1
    modelled = float(electrical.nominal[numbers[0]]) / factor
    return Finding(
        "wrong_ratio",
        history.elements(columns),
        history.tags(columns),
        f"The unit {first.shown_unit} is wrong for {count(len(sensors), f'{first.kind} sensor')}: "
        f"{listed(history.tags(columns))}.",
        f"{history.named(columns[0])}, reads about {amount(np.nanmedian(read), first.shown_unit)} "
        f"where the model has {amount(modelled, first.shown_unit)}.",
        f'Set the unit to "{unit}"' + f" and multiply the scale by {scale:g}" * (scale != 1) + ".",
        np.inf,
        Curves(
            history.ticks[stretches.rows.ravel()],
            first.shown_unit,
            [Curve(first.tag, read), Curve("the model", 0 * read + modelled, "expected")],
        ),
        {one.tag: {"unit": unit, "scale": mended_scale(one, 1 / scale)} for one in sensors},
    )
