"""Check JSON against the models that Grafana generates from its schema.

The models read anything without complaint. So each value is compared with the type that its model
declares, and a key that the model did not read is reported.
"""

import enum
import functools
import sys
import types
import typing

from grafana_foundation_sdk.cog import variants
from grafana_foundation_sdk.cog.plugins import register_default_plugins

register_default_plugins()  # the options of the stock panels, and the alerting expressions


def problems(model, content, open_places=()):
    """`open_places` are the ends of paths whose keys a data source defines, not the schema."""
    found = _check(model.from_json(content), model, content, model.__name__)
    return [text for text in found if not any(place in text for place in open_places)]


@functools.cache
def _declared(model):
    return typing.get_type_hints(model, vars(sys.modules[model.__module__]))


def _check(value, kind, content, path):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return min((_check(value, option, content, path) for option in arguments), key=_badness)
    if origin is list and isinstance(content, list):
        pairs = enumerate(zip(value, content, strict=True))
        return [p for n, (v, c) in pairs for p in _check(v, arguments[0], c, f"{path}[{n}]")]
    if origin is dict and isinstance(content, dict):
        return [
            p for k in content for p in _check(value[k], arguments[1], content[k], f"{path}.{k}")
        ]
    if hasattr(value, "to_json") and (kind in (object, variants.Dataquery) or kind is type(value)):
        return _check_model(value, content, path)
    if origin is typing.Literal:
        fits = content in arguments
    elif isinstance(kind, enum.EnumType):
        fits = content in [member.value for member in kind]
    else:
        fits = kind is object or type(content) is kind or (kind, type(content)) == (float, int)
    return [] if fits else [f"{path}: {content!r} is not {kind}"]


def _badness(found):
    """Of a union's options, prefer one that at least fits at the top."""
    return bool(found), -min((text.index(": ") for text in found), default=0)


def _check_model(value, content, path):
    if type(value).__name__ == "UnknownDataquery":
        return []
    written, found = value.to_json(), []
    # JSON's "graphTooltip" is the attribute graph_tooltip, and "type" is type_val.
    names = {name.removesuffix("_val").replace("_", ""): name for name in _declared(type(value))}
    for key, item in content.items():
        if name := names.get(key.lower()) if key in written else None:
            found += _check(
                getattr(value, name), _declared(type(value))[name], item, f"{path}.{key}"
            )
        elif item is not None:
            found.append(f"{path}.{key}: unknown key")
    return found
