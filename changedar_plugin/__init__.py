"""Change detection for grid telemetry: when, where and most likely which line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ChangedarError, InputError
from .events.event import Event, SensorStep, Suspect

if TYPE_CHECKING:
    from .config.loading import load_settings
    from .pipeline.passes import detect_events
    from .service.once import run_once

__all__ = [
    "ChangedarError",
    "Event",
    "InputError",
    "SensorStep",
    "Suspect",
    "detect_events",
    "load_settings",
    "run_once",
]

# Imported on first use, so that `changedar --help` does not wait for NumPy.
_HOMES = {
    "detect_events": ".pipeline.passes",
    "load_settings": ".config.loading",
    "run_once": ".service.once",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
