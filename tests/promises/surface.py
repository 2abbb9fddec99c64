"""The names that users' programs rely on, as the installed release has them."""

import dataclasses
import inspect
from typing import get_args

import typer
from pydantic import BaseModel

import changedar_plugin
from changedar_plugin.cli import app
from changedar_plugin.config.settings import Config


def yaml_keys(annotation, prefix=""):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            for key in {name, *getattr(field.validation_alias, "choices", ())}:
                yield f"{prefix}{key}"
                yield from yaml_keys(field.annotation, f"{prefix}{key}.")
    for inner in get_args(annotation):
        yield from yaml_keys(inner, prefix)


def python_names():
    for name in changedar_plugin.__all__:
        yield name
        value = getattr(changedar_plugin, name)
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
        elif inspect.isfunction(value):
            parameters = enumerate(inspect.signature(value).parameters)
            yield from (f"{name} argument {place} {word}" for place, word in parameters)


def surface():
    commands = typer.main.get_command(app).commands
    flags = [
        f"{name} {flag}"
        for name, command in commands.items()
        for parameter in command.params
        for flag in [*parameter.opts, *parameter.secondary_opts]
    ]
    parts = {"command": flags, "yaml": yaml_keys(Config), "python": python_names()}
    return sorted({f"{part}: {name}" for part, names in parts.items() for name in names})
