"""The thinned past on disk, so that an outlook reads from the historian only what is new."""

import hashlib
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ..pipeline.passes import Source
from .past import Past, steps_for


class Archive:
    """It is only a copy: one that is missing, damaged or of another set-up is read again."""

    def __init__(self, path: Path, source: Source) -> None:
        self._path, self._steps = path, steps_for(source.timeline)
        setup = repr([source.sensors, source.config.readings, source.timeline])
        self._setup = hashlib.sha256(setup.encode()).hexdigest()

    def load(self) -> Past | None:
        with (
            suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
            self._path.open("rb") as file,
            np.load(file, allow_pickle=False) as stored,
        ):
            if str(stored["setup"]) == self._setup:
                (first, next_tick), levels = stored["span"].tolist(), stored["levels"]
                return Past(self._steps, first, levels, levels, next_tick)
        return None

    def save(self, past: Past) -> None:
        draft = self._path.with_suffix(".part.npz")
        np.savez(draft, setup=self._setup, span=[past.first, past.next_tick], levels=past.levels)
        draft.replace(self._path)
