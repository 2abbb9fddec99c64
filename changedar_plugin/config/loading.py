"""From a YAML file, the environment and `--set` to a validated configuration."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .. import limits
from ..errors import InputError, suggestion
from ..tables.decoding import parse_encoding, read_bytes, read_text
from .settings import Config, Settings
from .yaml_reader import Key, YamlReader

SettingsT = TypeVar("SettingsT", bound=Settings)
ENCODING = re.compile(rb"^[^#\n]*\bencoding: *['\"]?([\w-]+)", re.MULTILINE | re.IGNORECASE)
VARIABLE = re.compile(r"\$(\$)(?=\{)|\$\{([^}]*)\}")
RENAMED: dict[tuple[str, ...], str] = {
    ("readings", "stale_after"): "hold_for",
    ("outputs", "stale_after"): "late_after",
}


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Read the configuration of the service. Each override is written `section.key=value`."""
    return _Document(path, overrides).validate(Config)


def load_settings(path: Path | str | None, overrides: Sequence[str] = ()) -> Settings:
    """Read all but the sections about servers, so that their secrets need not be set."""
    document = _Document(None if path is None else Path(path), overrides)
    for name in Config.model_fields.keys() - Settings.model_fields.keys():
        document.content.pop(name, None)
    return document.validate(Settings)


def _yaml_text(path: Path) -> str:
    """`readings.encoding` holds for the file that sets it, too, so it is looked for first."""
    encoding = None
    if named := ENCODING.search(read_bytes(path, limits.YAML_BYTES)):
        with suppress(ValueError):  # left for validation to report, with its line
            encoding = parse_encoding(named[1].decode())
    return read_text(path, limits.YAML_BYTES, encoding)


class _Document:
    """Every scalar stays text until its key says what it is: a bucket called 007 is not 7."""

    def __init__(self, path: Path | None, overrides: Sequence[str]) -> None:
        self._path = path
        self._places: dict[Key, str] = {(): str(path or "--set")}
        self.content: dict[str, Any] = {}
        if path:
            content = self._parse(_yaml_text(path), str(path), ())
            content = {} if content is None else content
            if not isinstance(content, dict):
                raise InputError(f'{path}: expected keys and values, such as "interval: 1m".')
            # Keys that begin with "x-" are a place for anchors, as in a Compose file.
            self.content = {k: v for k, v in content.items() if not k.startswith("x-")}
        for override in overrides:
            self._override(override)

    def _parse(self, text: str, source: str, key: Key) -> Any:
        return YamlReader(source, self._places, _spelling).read(text, key)

    def _override(self, override: str) -> None:
        dotted, equals, text = override.partition("=")
        if not equals:
            raise InputError(f'--set {dotted}: expected KEY=VALUE, such as "detection.window=5".')
        key: tuple[str, ...] = ()
        for name in dotted.strip().split(".", limits.NESTING):
            key = (*key, _spelling(key, name))
        section = self.content
        for depth, name in enumerate(key[:-1], 1):
            self._places.setdefault(key[:depth], "--set")
            section = section.setdefault(name, {})
            if not isinstance(section, dict):
                raise InputError(f'--set {dotted}: "{name}" is a value, not a section.')
        section[key[-1]] = self._parse(text, "--set", key) if text.startswith(("[", "{")) else text
        self._places[key] = "--set"

    def _place(self, key: Key) -> str:
        return self._places[key] if key in self._places else self._place(key[:-1])

    def _expanded(self, value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: self._expanded(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [self._expanded(item, (*key, place)) for place, item in enumerate(value)]

        def look_up(match: re.Match[str]) -> str:
            if not match[1] and match[2] not in os.environ:
                raise InputError(
                    f"{self._place(key)}: the environment variable {match[2]} is not set."
                )
            return match[1] or os.environ[match[2]]

        if not isinstance(value, str):
            return value
        text = VARIABLE.sub(look_up, value)
        return text.lower() if text.lower() in _choices().get(_path(key), ()) else text

    def validate(self, model: type[SettingsT]) -> SettingsT:
        context = {"folder": self._path.parent if self._path else Path()}
        try:
            return model.model_validate(self._expanded(self.content, ()), context=context)
        except ValidationError as error:
            # A mistyped key comes first, as it is often why another is missing.
            problems = sorted(error.errors(), key=lambda p: p["type"] != "extra_forbidden")
            lines = [f"{self._place(p['loc'])}: {_describe(p)}" for p in problems]
            raise InputError("\n".join(lines)) from None


def _describe(problem: ErrorDetails) -> str:
    key = problem["loc"]
    dotted = ".".join(map(str, key))
    if problem["type"] == "extra_forbidden":
        return f'unknown key "{dotted}".{_likely_key(key)}'
    if problem["type"] == "missing":
        return f'"{dotted}" is missing.'
    if problem["type"] == "model_type":
        return f'"{dotted}" is a section, and needs keys and values below it.'
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{dotted}: {message}." if dotted else f"{message}."


def _likely_key(key: Key) -> str:
    *section, name = _path(key)
    known = list(_choices())
    siblings = [other[-1] for other in known if list(other[:-1]) == section]
    elsewhere = [".".join(other) for other in known if other[-1] == name]
    if elsewhere:
        return f' Did you mean "{elsewhere[0]}"?'
    return suggestion(name, siblings) or f" The keys here are: {', '.join(siblings)}."


def _path(key: Key) -> tuple[str, ...]:
    return tuple(part for part in key if isinstance(part, str))


def _spelling(section: Key, name: str) -> str:
    """A setting's name may be in any letter case. Keys that are the user's own stay as typed."""
    usual = name.lower().replace("-", "_")
    usual = RENAMED.get((*_path(section), usual), usual)
    return usual if (*_path(section), usual) in _choices() else name


@cache
def _choices() -> dict[tuple[str, ...], list[str]]:
    """Every setting, and the words that it takes if it is a choice."""
    return {key: list(_words(annotation)) for key, annotation in _keys(Config, ())}


def _words(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if isinstance(argument, str) else _words(argument)


def _keys(annotation: Any, prefix: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _keys(argument, prefix)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*prefix, name), field.annotation
            yield from _keys(field.annotation, (*prefix, name))
