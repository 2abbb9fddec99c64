"""The sensors of one site's load."""

from collections.abc import Sequence

from ..errors import InputError
from ..events.wording import listed
from ..grid.network import Grid
from ..grid.sensors import Sensor, folded
from .streamcast import Roles

TEMPERATURES = ("temperature", "air_temperature", "ambient_temperature", "outdoor_temperature")
POWERS = ("active power", "reactive power")


def site_sensors(grid: Grid, sensors: Sequence[Sensor], wanted: str) -> list[Sensor]:
    """Of a bus, its meters and those of its bays; of a branch, its meters and their voltages."""
    element = _element(grid, sensors, wanted)
    loads = [
        sensor
        for sensor in sensors
        if sensor.kind in ("current", *POWERS) and element in (sensor.element, sensor.site(grid))
    ]
    buses = {sensor.site(grid) for sensor in loads}
    chosen = loads + [s for s in sensors if s.kind == "voltage" and s.site(grid) in buses]
    if not roles_of(grid, chosen, one_bus=False):
        raise InputError(
            f"--site: the sensor map has neither voltage and current, nor active and reactive "
            f"power, for {grid.label(element)}."
        )
    if thermometers := [sensor for sensor in sensors if _is_thermometer(grid, sensor)]:
        nearness = {vertex: n for n, vertex in enumerate(grid.outward([grid.place(element)]))}
        far = len(nearness)
        chosen.append(min(thermometers, key=lambda s: nearness.get(grid.place(s.element), far)))
    return chosen


def roles_of(grid: Grid, sensors: Sequence[Sensor], one_bus: bool) -> Roles | None:
    """None unless these meter a load; with `one_bus`, unless they also stand in one place."""

    def columns(*kinds: str) -> list[int]:
        return [column for column, sensor in enumerate(sensors) if sensor.kind in kinds]

    warmth = (column for column, sensor in enumerate(sensors) if _is_thermometer(grid, sensor))
    roles = Roles(columns("current"), columns(*POWERS), columns("voltage"), next(warmth, None))
    places = {sensors[column].site(grid) for column in (*roles.loads, *roles.voltages)}
    is_metered = (roles.loads and roles.voltages) or all(map(columns, POWERS))
    return roles if is_metered and not (one_bus and len(places) > 1) else None


def _is_thermometer(grid: Grid, sensor: Sensor) -> bool:
    """On a branch it is that of the oil or the conductor, which follows the load."""
    return sensor.quantity.replace(" ", "_") in TEMPERATURES and not grid[sensor.element].ends


def _element(grid: Grid, sensors: Sequence[Sensor], wanted: str) -> str:
    if wanted in grid:
        return wanted
    found = [e.key for e in grid.elements if folded(grid.name(e.key)) == folded(wanted)]
    found = found or [sensor.element for sensor in sensors if sensor.tag == wanted]
    if len(found) > 1:
        raise InputError(f'--site: "{wanted}" could be {listed(found)}. Give one of these.')
    if not found:
        raise InputError(
            f'--site: "{wanted}" is no element or name in {grid.source}, and no tag. Write an '
            f'element as "{sensors[0].element}".'
        )
    return found[0]
