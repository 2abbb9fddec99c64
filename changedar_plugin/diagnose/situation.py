"""All that a cause may look at: the sensors around a change, the grid, and what is known of it."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial

import numpy as np

from ..arrays import Flags, Floats, Integers, zeroed
from ..copies import fresh_copy
from ..detect.shape import SIGNIFICANT
from ..events.event import Cause
from ..grid.sensor_map import SensorMap
from ..physics.sparsity import DivergedError
from .belief import Belief, Levels, State
from .experience import Experience, Habit
from .model import Model
from .observation import Observation
from .shortlist import Shortlist
from .sides import Sides
from .view import View
from .wiring import Wiring

NEW_STEP_BITS = -6.0  # the chance in a tick of a step that is no habit, anywhere
LEFTOVER_BITS = 6.0  # what the model gets wrong of an earlier cause looks like a step of some power
VOLTAGE_STEP = 0.004
LENGTH_BITS = 2.5  # the most by which it differs for ticks that are not minutes
STRONGEST_SENSORS, NEAREST_SENSORS, SOURCES = 80, 160, 16
BEYOND = 2  # branches, past the farthest of the nearest sensors


@dataclass(frozen=True)
class Knowledge:
    """What is known of a grid, apart from the readings."""

    sensor_map: SensorMap
    wiring: Wiring
    model: Model | None
    belief: Belief
    experience: Experience
    interval: timedelta
    seconds: float  # of the change, after the epoch

    @property
    def state(self) -> State:
        return self.belief.state(self.wiring.ties)

    def sides_of(self, observation: Observation) -> Sides | None:
        return Sides.of(self.model, observation, self.experience.banks) if self.model else None


class Situation:
    """Arrays are by sensor, for the `columns` that moved most or are nearest to the `focus`."""

    def __init__(
        self, knowledge: Knowledge, observation: Observation, sides: Sides | None, focus: Integers
    ) -> None:
        """`focus` has the columns to be explained, strongest first."""
        self.knowledge, self.observation, self.state = knowledge, observation, knowledge.state
        self.sensor_map = sensor_map = knowledge.sensor_map
        self.grid, self.belief, self.sides = sensor_map.grid, knowledge.belief, sides
        sources = np.array(list(dict.fromkeys(sensor_map.vertex[focus].tolist()))[:SOURCES])
        # The search reaches a little farther around the stronger sensors.
        search = partial(knowledge.wiring.distances, sources, np.arange(len(sources)) / 8)
        heard = np.flatnonzero(np.isfinite(observation.noise) | observation.fell_silent)
        if len(heard) > STRONGEST_SENSORS + NEAREST_SENSORS:
            distance, nearest = _around(search, sensor_map.vertex[heard])
            heard = np.union1d(heard[nearest], _largest(np.abs(observation.residual)))
        else:
            distance = search(np.inf)
        self.distance = distance  # by vertex; infinite beyond these sensors
        self._look_at(np.union1d(heard, focus[:STRONGEST_SENSORS]).astype(np.int64), focus)

    def _look_at(self, columns: Integers, focus: Integers) -> None:
        self.columns, sensor_map, observation = columns, self.sensor_map, self.observation
        self.focus: Integers = np.searchsorted(columns, focus[np.isin(focus, columns)])
        self.vertex, self.site = sensor_map.vertex[columns], sensor_map.site[columns]
        self.is_voltage, self.is_flow = sensor_map.is_voltage[columns], sensor_map.is_flow[columns]
        self.is_breaker = sensor_map.is_breaker[columns]
        self.is_position = sensor_map.is_position[columns]
        self.noise, self.step = observation.noise[columns], observation.residual[columns]
        self.weight = zeroed(1 / self.noise)
        self.before = zeroed(observation.before[columns] / self.noise)
        self.moved: Flags = np.abs(self.step) > SIGNIFICANT / 2
        self._shortlists: dict[View, Shortlist] = {}
        self._views: dict[tuple[State, bool], View | None] = {}

    def seen_from(self, sides: Sides, is_kept: Flags, distance: Floats) -> "Situation":
        """With another model, some of the sensors, and a shorter reach."""
        other = fresh_copy(self)
        other.sides, other.distance = sides, distance
        other._look_at(self.columns[is_kept], self.columns[self.focus])
        return other

    def unpredicted(self, view: View) -> Flags:
        """The meters that moved, and of which the model can say nothing."""
        return self.moved & ~view.is_modelled & ~self.is_position

    def prior(self, cause: Cause, among: float) -> float:
        """Bits, for one of that many places at which the cause can occur."""
        chance = NEW_STEP_BITS + self.knowledge.experience.share(cause) - math.log2(max(among, 1))
        if cause in ("load", "capacitor") and self.observation.explained is not None:
            chance += LEFTOVER_BITS
        minutes = self.knowledge.interval / timedelta(minutes=1)
        return self.over_time(chance + min(max(math.log2(minutes) / 2, -LENGTH_BITS), LENGTH_BITS))

    def over_time(self, bits: float) -> float:
        """From a chance in one tick to that in all those in which the change can have come."""
        return min(bits + math.log2(self.observation.ticks), max(bits, -2))

    @property
    def voltage_slack(self) -> Floats:
        """What any change of the flows may do to voltages, where there is no model to say."""
        return np.asarray(VOLTAGE_STEP * self.before * self.is_voltage * self.moved)

    def turned(self, backwards: bool) -> Flags:
        """The meters that died; or, backwards in time, those that came alive."""
        low = self.observation.rest[not backwards].is_low
        gone = (self.observation.turned & low) | (self.observation.fell_silent & (not backwards))
        return np.asarray(gone[self.columns])

    def breakers(self, cases: list[tuple[str, ...]]) -> Flags:
        """Cases × sensors: the breaker states of those elements."""
        own = np.zeros((len(cases), len(self.columns)), dtype=bool)
        for number, case in enumerate(cases if self.is_breaker.any() else ()):
            own[number] = np.isin(self.vertex, [self.grid.vertex.get(key, -1) for key in case])
        return own & self.is_breaker

    def spelled_out(self, values: dict[str, float]) -> Floats:
        """From tags and their own units to these sensors and their noise; zero for the others."""
        spelled, place = np.zeros(len(self.columns)), self._place
        for tag in values.keys() & place.keys():
            spelled[place[tag]] = values[tag]
        return zeroed(spelled * self.weight)

    @cached_property
    def habits(self) -> tuple[dict[str, Habit], Floats]:
        """Those that moved any of these sensors, and a row of steps for each."""
        tags = self._place.keys()
        every = self.knowledge.experience.habits.items()
        near = {key: habit for key, habit in every if not tags.isdisjoint(habit.steps)}
        shapes = [self.spelled_out(habit.steps) for habit in near.values()]
        return near, np.array(shapes).reshape(-1, len(self.columns))

    def steps_in(self, levels: Levels) -> Floats:
        return self.spelled_out({tag: after - before for tag, (before, after) in levels.items()})

    @cached_property
    def _place(self) -> dict[str, int]:
        sensors = self.sensor_map.sensors
        return {sensors[column].tag: n for n, column in enumerate(self.columns.tolist())}

    @property
    def view(self) -> View | None:
        """The model before the change, if there is one that fits."""
        return self.view_of(self.state, backwards=False)

    def view_of(self, state: State, backwards: bool) -> View | None:
        if (key := (state, backwards)) not in self._views:
            try:
                self._views[key] = self._view_of(state, backwards)
            except DivergedError:
                self._views[key] = None
        return self._views[key]

    def _view_of(self, state: State, backwards: bool) -> View | None:
        if not self.sides:
            return None
        model = self.sides.model
        meter = model.meter_of[self.columns]
        if not ((meter >= 0) | self.is_position)[self.focus].any():
            return None
        gains = self.sides.gains[meter] * list(map(self.knowledge.experience.gain, self._place))
        side = self.sides.fitted(state, backwards)
        looked_at = self.observation, backwards, self.columns, self.distance
        view = View(model, side, model.census(state), gains, *looked_at)
        if state == self.state and not backwards:
            model.latest = state, side.point.voltage
        return view

    def shortlist(self, view: View) -> Shortlist:
        if view not in self._shortlists:
            whole = (self.observation.after - self.observation.before)[self.columns] / self.noise
            steps = np.array([self.step, zeroed(whole)]) * (-1 if view.backwards else 1)
            self._shortlists[view] = Shortlist(view, steps)
        return self._shortlists[view]

    def less(self, steps: Floats) -> "Situation":
        """What is left to explain beside these steps, which have a cause of their own."""
        rest, whole = copy(self), np.zeros(len(self.observation.noise))
        whole[self.columns] = zeroed(steps * self.noise)
        rest.observation = self.observation.beside(whole)
        rest.step = rest.observation.residual[self.columns]
        rest.moved = np.abs(rest.step) > SIGNIFICANT / 2
        rest._views, rest._shortlists = dict(self._views), {}
        return rest


def _around(search: Callable[[float], Floats], vertices: Integers) -> tuple[Floats, Integers]:
    """The distances as far as the nearest sensors reach, and their places among the `vertices`."""
    for limit in (12, 24, np.inf):  # a search costs by its reach
        distance = search(limit)
        reached = np.flatnonzero(distance[vertices] <= limit - BEYOND)
        if len(reached) > NEAREST_SENSORS:
            break
    nearest = reached[np.argsort(distance[vertices[reached]], kind="stable")]
    distance[distance > distance[vertices[nearest[NEAREST_SENSORS]]] + BEYOND] = np.inf
    return distance, nearest[:NEAREST_SENSORS]


def _largest(sizes: Floats) -> Integers:
    among = np.flatnonzero(sizes >= np.partition(sizes, -STRONGEST_SENSORS)[-STRONGEST_SENSORS])
    return among[np.argsort(-sizes[among], kind="stable")[:STRONGEST_SENSORS]]
