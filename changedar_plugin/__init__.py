"""Change detection for grid telemetry: when, where and most likely which line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .diagnose.event import Event, SensorStep, Suspect
from .errors import ChangedarError, InputError

if TYPE_CHECKING:
    from .config.loading import load_settings
    from .service.passes import detect_events

__all__ = [
    "ChangedarError",
    "Event",
    "InputError",
    "SensorStep",
    "Suspect",
    "detect_events",
    "load_settings",
]

# Imported on first use, so that `changedar --help` does not wait for NumPy.
_HOMES = {"detect_events": ".service.passes", "load_settings": ".config.loading"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
