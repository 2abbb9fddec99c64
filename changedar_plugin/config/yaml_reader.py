"""YAML as plain text, lists and mappings, with the line that each key is on."""

import re
from collections.abc import Callable
from typing import Any

import yaml

from .. import limits
from ..errors import InputError

Key = tuple[str | int, ...]
STANDARD_TAG = "tag:yaml.org,2002:"
# Text pasted from a web page has no-break spaces in its indents and after its keys.
LAYOUT = re.compile(r"^[ \xa0-]*+(?:[\w-]++:[ \xa0]++)?", re.MULTILINE)
HINTS = {
    "'{'": ' Inside { } or [ ], put "${NAME}" in quotes.',
    "'\\t'": " Use spaces, not tabs.",
    "escape": " Put a Windows path in single quotes.",
}


class YamlReader:
    """A key with nothing after it is left out, so a section may be all comments.

    `places` is filled in as keys are read. `spelling` gives a key's proper name in its section.
    """

    def __init__(
        self, source: str, places: dict[Key, str], spelling: Callable[[Key, str], str]
    ) -> None:
        self._source, self._places, self._spelling = source, places, spelling
        self._values = 0

    def read(self, text: str, key: Key) -> Any:
        text = LAYOUT.sub(lambda layout: layout[0].replace("\xa0", " "), text)
        try:
            nodes = yaml.compose_all(text, yaml.SafeLoader)
            documents = [node for node in nodes if node.tag != STANDARD_TAG + "null"]
        except yaml.MarkedYAMLError as error:
            # Not the library's own text: it quotes the line, which may hold a secret.
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = "".join(hint for sign, hint in HINTS.items() if sign in str(error.problem))
            raise InputError(
                f"{self._source} line {line}: not valid YAML: {error.problem}.{hint}"
            ) from None
        except (yaml.YAMLError, ValueError, OverflowError):
            raise InputError(
                f"{self._source}: not valid YAML: it holds characters that are not text."
            ) from None
        except RecursionError:
            raise self._too_deep() from None
        if len(documents) > 1:
            raise InputError(f'{self._place(documents[1])}: a second document; remove the "---".')
        return self._plain(documents[0], key, 0) if documents else None

    def _place(self, node: yaml.Node) -> str:
        return f"{self._source} line {node.start_mark.line + 1}"

    def _too_deep(self) -> InputError:
        return InputError(
            f"{self._source}: the YAML is nested too deeply; the limit is {limits.NESTING} levels."
        )

    def _count(self, depth: int) -> None:
        self._values += 1
        if depth > limits.NESTING:
            raise self._too_deep()
        if self._values > limits.YAML_VALUES:
            raise InputError(
                f"{self._source}: more than {limits.YAML_VALUES:,} values, counting aliases."
            )

    def _plain(self, node: yaml.Node, key: Key, depth: int) -> Any:
        self._count(depth)
        kind = node.tag.removeprefix(STANDARD_TAG)
        if not kind.isalpha():
            raise InputError(
                f'{self._place(node)}: YAML tags are not read. If the "!" is part of a value, put '
                "the value in quotes."
            )
        if isinstance(node, yaml.ScalarNode):
            return None if kind == "null" else node.value
        content: dict[str | int, Any] = {}
        is_list = isinstance(node, yaml.SequenceNode)
        entries = (
            {position: (item, item) for position, item in enumerate(node.value)}
            if is_list
            else self._entries(node, key, depth)
        )
        for name, (first, value) in entries.items():
            self._places[*key, name] = self._place(first)
            content[name] = self._plain(value, (*key, name), depth + 1)
        if is_list:
            return list(content.values())
        return {name: value for name, value in content.items() if value is not None}

    def _entries(
        self, node: yaml.Node, key: Key, depth: int
    ) -> dict[str | int, tuple[yaml.Node, yaml.Node]]:
        """A mapping's own keys win over those merged with "<<", and earlier merges over later."""
        if not isinstance(node, yaml.MappingNode):
            raise InputError(f'{self._place(node)}: "<<" takes a section, or a list of sections.')
        own: dict[str | int, tuple[yaml.Node, yaml.Node]] = {}
        merged = own.copy()
        for first, value in node.value:
            self._count(depth)
            if first.tag == STANDARD_TAG + "merge":
                for other in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    self._count(depth)
                    merged = self._entries(other, key, depth + 1) | merged
                continue
            if not isinstance(first, yaml.ScalarNode):
                raise InputError(f"{self._place(first)}: a key must be plain text.")
            name = self._spelling(key, first.value)
            if name in own:
                raise InputError(
                    f'{self._place(first)}: "{name}" is already set at {self._place(own[name][0])}.'
                )
            own[name] = first, value
        return merged | own
