"""When the belief is checked against the levels of the readings, and what is then told."""

from dataclasses import asdict
from datetime import timedelta

from ..arrays import Floats
from ..detect.levels import median
from ..events.event import Cause, Finding, Kind
from ..events.wording import Wording, worth_naming
from .belief import Memo, OpenOutage
from .diagnoser import Correction, Diagnosis, Inspection
from .estimation import NEWS_BITS, Amendment, amendments
from .examiner import Examiner
from .findings import Writer
from .unseen import FIRST_SEEN

CHECK_EVERY, THOROUGH_EVERY = 60, 180  # ticks
CALM_TIMES = 8  # so many times as seldom, while nothing is out or in doubt
# By how much the levels must favour another of an outage's suspects, and an outage's end. An end
# that is favoured by less, or has no gap or switching to account for it, must come out twice
# running. So must any news.
SUSPECT_BITS, END_BITS = 3.0, 9.0
AWAKE_BITS = 15.0  # for a meter that lives again: the estimate allows it far more error than that
SURE = 0.9
UNTRIED = 0.3  # the chance that it rests on some other error, as only a few branches are tried


class LevelCheck:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner, self._writer = examiner, Writer(examiner.sensor_map)
        self.is_due = True  # as after the warm-up, a gap, a switching or a new set-up
        self.doubted: list[str] = []  # what the last check would have switched

    def inspect(self, now: int, usual: Floats, inspection: Inspection) -> None:
        """It takes the newest window in which the detector has found nothing."""
        examiner, last = self._examiner, now - self._examiner.window - 1
        first, switched = last - examiner.window, examiner.belief.last_switching
        if switched is not None and switched > examiner.timeline.seconds(first):
            return
        times = 1 if examiner.belief.outages or examiner.belief.ties or self.doubted else CALM_TIMES
        if not (self.is_due or now % (CHECK_EVERY * times) == 0):
            return
        if len(examiner.history.ticks_with_readings(first, last)) <= examiner.window // 2 + 1:
            return
        was_due, doubted = self.is_due, self.doubted
        self.is_due, self.doubted = False, []
        if not (model := examiner.model):
            return
        readings = model.readings(median(examiner.readings(first, last)), usual)
        # A switching's own contest has just looked at the whole grid.
        is_lull = switched is None or switched < examiner.timeline.seconds(first - examiner.window)
        is_thorough = now % (THOROUGH_EVERY * times) == 0 or (was_due and is_lull)
        hints = dict.fromkeys(doubted, 0.0) | self._hints(now)
        tried = amendments(examiner.knowledge(now), model, readings, is_thorough, hints)
        if not tried:
            return
        best = tried[0][0]
        shares = {
            a.opens or a.closes: p
            for a, p in tried
            if bool(a.opens) == bool(best.opens) and a.outage == best.outage
        }
        if best.outage and best.opens:
            if best.bits > SUSPECT_BITS:
                inspection.corrections.append(self._corrected(best, shares))
        elif best.outage and best.bits > END_BITS and was_due:
            inspection.found.append(self._told(first, best, shares))
        elif best.bits > (0 if best.outage else NEWS_BITS):
            silenced = examiner.belief.outages[best.outage].silenced if best.outage else ()
            if examiner.watch.snapshot().keys() & silenced:
                return  # its own meters will tell
            if (best.opens or best.closes) in doubted:
                inspection.found.append(self._told(first, best, shares))
            else:
                self.doubted = [key for key, share in shares.items() if share > 1 - SURE]

    def _hints(self, now: int) -> dict[str, float]:
        """Loads can be fitted to a wrong line without strain. So the newest outage is always
        tried, and by turns one of those whose end no dead meter would show."""
        outages = list(self._examiner.belief.outages.values())
        tried = [outage for outage in outages[-1:] if len(outage.suspects) > 1]
        if unmetered := [outage for outage in outages if not outage.silenced]:
            tried.append(unmetered[now // CHECK_EVERY % len(unmetered)])
        awake = [outage.opened[0] for outage in outages if self._is_awake(outage)]
        return {outage.opened[-1]: 0.0 for outage in tried} | dict.fromkeys(awake, AWAKE_BITS)

    def _is_awake(self, outage: OpenOutage) -> bool:
        sensor_map, resting = self._examiner.sensor_map, self._examiner.watch.resting
        columns = (sensor_map.column[tag] for tag in outage.silenced if tag in sensor_map.column)
        own = [c for c in columns if sensor_map.sensors[c].element in outage.opened]
        return outage.has_rivals and not resting[own].all()

    def _corrected(self, amendment: Amendment, shares: dict[str, float]) -> Correction:
        examiner, key = self._examiner, amendment.outage
        outage = examiner.belief.outages[key].moved_to(amendment.opens)
        examiner.belief.outages[key], self.is_due = outage, True
        suspects = self._writer.suspects(shares)
        wording = Wording(examiner.sensor_map.grid, examiner.sensor_map.sensors)
        likeliest = wording.likeliest(worth_naming(suspects), together=False)
        return Correction(key, suspects, f"The readings since then point elsewhere. {likeliest}")

    def _told(self, tick: int, amendment: Amendment, shares: dict[str, float]) -> Diagnosis:
        examiner, element = self._examiner, amendment.opens or amendment.closes
        sensor_map, belief = examiner.sensor_map, examiner.belief
        seconds = examiner.timeline.seconds(tick)
        outage = belief.outages.get(amendment.outage)
        suspects = self._writer.suspects({key: (1 - UNTRIED) * p for key, p in shares.items()})
        cause: Cause = outage.cause if outage else "branch" if amendment.opens else "open_point"
        kind: Kind = "outage" if amendment.opens else "restoration"
        title = self._writer.headline(element, cause, is_outage=bool(amendment.opens))
        likeliest = Wording(sensor_map.grid, sensor_map.sensors).likeliest(
            worth_naming(suspects), False
        )
        summary = (
            f"{title}. {likeliest} {FIRST_SEEN}, from the levels of the readings, and may be older."
        )
        memo: Memo = {"switched_at": seconds, "moved": []}
        if amendment.opens in belief.ties:
            memo["ties"] = [tie for tie in belief.ties if tie != element]
            kind, cause, suspects = "change", "open_point", ()
            title = f"Open as usual: {sensor_map.grid.label(element)}"
            summary = f"{title}. The readings show that it opened unseen, or was never closed."
        elif amendment.opens:
            chances = {suspect.element: suspect.probability for suspect in suspects}
            memo["outage"] = asdict(OpenOutage([element], chances, [], {}, cause, seconds))
        elif not outage:
            memo["ties"] = sorted({*belief.ties, element})
        else:
            memo |= outage.without([element], [], amendment.outage)
            age = timedelta(seconds=seconds - (outage.since or 0))
            is_borne_out = age > examiner.window * examiner.timeline.interval
            is_borne_out &= outage.suspects.get(element, 0) >= SURE
            if not is_borne_out or amendment.bits <= END_BITS:
                kind, suspects = "change", ()
                title = f"In service after all: {sensor_map.grid.label(element)}"
                summary = f"{title}. The readings show that it returned unseen, or was never out."
        finding = Finding(
            kind=kind,
            severity="warning" if kind == "outage" else "info",
            score=round(amendment.bits, 1),
            elements=sensor_map.keys(
                map(sensor_map.grid.place, [element, *sensor_map.grid[element].ends])
            ),
            suspects=suspects,
            title=title,
            summary=summary,
            resolves=tuple(memo.get("ends", ())),
            cause=cause,
        )
        return Diagnosis(tick, finding, memo)
