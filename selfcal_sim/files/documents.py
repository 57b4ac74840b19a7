"""YAML and JSON as people type them, with the line of every key kept for messages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import read_text

MAX_DEPTH = 40
MAX_VALUES = 500_000  # with every alias expanded

_PLAIN = "plain"  # our tag for a scalar without quotes; YAML 1.1's own guesses at its type are not used
_STANDARD_TAG = "tag:yaml.org,2002:"
_ALLOWED_TAGS = {_PLAIN, *(_STANDARD_TAG + name for name in ("str", "int", "float", "seq", "map"))}
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d{3})*")
_FLOAT = re.compile(r"[-+]?(\d+(_\d{3})*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NUMBER_WITH_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)? ?%?")
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_COMMA_ADVICE = "write decimals with a point (0.02), thousands without a separator, and lists in [brackets]"
_HINTS = {
    "mapping values are not allowed": "check the indentation, and quote a value that contains ': '",
    "could not find expected ':'": "write each entry as 'key: value', with a space after the colon",
    "double-quoted scalar": "close the quotes, and put a path with backslashes in single quotes",
    "while parsing a block": "check the indentation",
    "while parsing a flow": "a bracket or a comma is missing",
    "cannot start any token": "put the value in quotes",
    "alias": "put a value that starts with * in quotes",
}


@dataclass(frozen=True)
class _Place:
    """The line of a key or list item, and the places inside its value (keys in lower case)."""

    line: int | None
    inside: dict[str | int, "_Place"] = field(default_factory=dict)


@dataclass(frozen=True)
class Document:
    """A file's top-level mapping. All keys are strings."""

    path: Path
    data: dict[str, Any]
    _root: _Place = field(repr=False)

    def line_of(self, location: Sequence[str | int]) -> int | None:
        """Return the line of the deepest key or item along `location`; unknown parts are skipped."""
        place = self._root
        for part in location:
            place = place.inside.get(part) or place.inside.get(str(part).lower()) or place
        return place.line


def read_document(path: Path) -> Document:
    """Read a YAML or JSON file whose top level is a mapping. An empty file is an empty mapping."""
    root = _compose(path, _without_tabs(path, read_text(path, limits.STUDY_BYTES)))
    if root is None:
        return Document(path, {}, _Place(None))
    builder = _Builder(path)
    data, inside = builder.build(root, depth=0)
    if not isinstance(data, dict | None):
        found = "a list" if isinstance(data, list) else repr(str(data)[:40])
        raise builder.fault(root, f"expected 'key: value' entries (a space follows the colon), not {found}")
    return Document(path, data or {}, _Place(None, inside))


def read_value(text: str, origin: str) -> Any:
    """Read one value as a file's would be read. `origin` says in messages where it was typed."""
    root = _compose(origin, text.replace("\t", " "))
    return None if root is None else _Builder(origin).build(root, depth=0)[0]


def _without_tabs(path: Path, text: str) -> str:
    """Turn tabs into spaces, except in indentation, where their width would decide the meaning."""
    indented = re.search(r"^ *\t[ \t]*[^\s#]", text, flags=re.MULTILINE)
    if indented and not text.lstrip().startswith("{"):
        line = text.count("\n", 0, indented.start()) + 1
        raise InputError(f"{path}, line {line}: is indented with a tab; use spaces")
    return text.replace("\t", " ")


class _Composer(yaml.SafeLoader):
    """Parses into nodes, and stops early on a file that is too deep or too long. It constructs nothing."""

    depth = 0
    count = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        return _PLAIN if kind is yaml.ScalarNode and implicit[0] else super().resolve(kind, value, implicit)

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.count += 1
        if cause := _excess(self.depth, self.count):
            raise yaml.MarkedYAMLError(problem=cause, problem_mark=self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def _excess(depth: int, count: int) -> str | None:
    if depth > MAX_DEPTH:
        return f"is nested more than {MAX_DEPTH} levels deep"
    return f"expands to more than {MAX_VALUES} values" if count > MAX_VALUES else None


def _compose(path: Path | str, text: str) -> yaml.Node | None:
    try:
        return yaml.compose(text, _Composer)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: holds the control character {error.character:#x}") from None
    except (ValueError, OverflowError):
        raise InputError(f"{path}: a backslash escape is invalid; use single quotes") from None


def _syntax_message(path: Path | str, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    cause = str(error.problem)
    if error.context:
        start = f" from line {error.context_mark.line + 1}" if error.context_mark else ""
        cause = f"{error.context}{start}, {cause}"
    hint = next((f"; {hint}" for symptom, hint in _HINTS.items() if symptom in cause), "")
    return f"{path}, line {line}: {cause}{hint}"


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1


class _Builder:
    """Turns nodes into dicts, lists and scalars, each with the places inside it."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.count = 0

    def fault(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.path}, line {_line(node)}: {cause}")

    def build(self, node: yaml.Node, depth: int) -> tuple[Any, dict[str | int, _Place]]:
        self.count += 1
        if cause := _excess(depth, self.count):
            raise self.fault(node, f"through its aliases, the file {cause}")
        if node.tag not in _ALLOWED_TAGS:
            tag = node.tag.replace(_STANDARD_TAG, "!!")
            raise self.fault(node, f"the tag {tag} is not allowed; quote a value that starts with '!'")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return self._sequence(node, depth + 1)
        return self._scalar(node), {}

    def _mapping(self, node: yaml.Node, depth: int) -> tuple[dict[str, Any], dict[str | int, _Place]]:
        data: dict[str, Any] = {}
        places: dict[str | int, _Place] = {}
        for key_node, value_node in node.value:
            key = self._key(key_node, value_node)
            if earlier := places.get(key.lower()):
                raise self.fault(key_node, f"the key '{key}' repeats the one on line {earlier.line}")
            data[key], inside = self.build(value_node, depth)
            places[key.lower()] = _Place(_line(key_node), inside)
        if "<<" in data:
            self._merge(node, data, places)
        return data, places

    def _merge(self, node: yaml.Node, data: dict[str, Any], places: dict[str | int, _Place]) -> None:
        """Apply YAML's merge key: the mapping's own entries win."""
        merged, place = data.pop("<<"), places.pop("<<")
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self.fault(node, "'<<' takes a mapping, or a list of them")
            for key, value in defaults.items():
                if key.lower() not in places:
                    data[key] = value
                    places[key.lower()] = place.inside.get(key.lower(), _Place(place.line))

    def _sequence(self, node: yaml.Node, depth: int) -> tuple[list[Any], dict[str | int, _Place]]:
        for left, right in pairwise(node.value):
            # [20,1024] is two numbers, but nobody starts a number with 0 and another digit.
            touching = right.start_mark.index == left.end_mark.index + 1
            if touching and left.tag == right.tag == _PLAIN and re.match(r"0\d", right.value):
                raise self.fault(right, f"'{left.value},{right.value}' has a comma; {_COMMA_ADVICE}")
        items = [self.build(item, depth) for item in node.value]
        places = [_Place(_line(item), inside) for item, (_, inside) in zip(node.value, items, strict=True)]
        return [value for value, _ in items], dict(enumerate(places))

    def _key(self, node: yaml.Node, value_node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self.fault(node, "a key must be a word, not a list or a mapping")
        if node.tag == value_node.tag == _PLAIN and value_node.value == "":
            if re.fullmatch(r"\d+([eE][-+]?\d+)? ?%?", node.value):
                raise self.fault(node, f"',{node.value}' looks like a decimal comma; {_COMMA_ADVICE}")
            if ":" in node.value:
                raise self.fault(node, f"'{node.value}' needs a space after the colon")
        return self._text(node)

    def _text(self, node: yaml.Node) -> str:
        # JSON writes a character beyond U+FFFF as a pair of escapes.
        text: str = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if node.tag != _PLAIN or not text.startswith(tuple(_CURLY_QUOTES)):
            return text
        if len(text) < 2 or text[-1] not in _CURLY_QUOTES:
            raise self.fault(node, f"{text[:40]} starts with a curly quote; use straight quotes")
        return text[1:-1]

    def _scalar(self, node: yaml.Node) -> Any:
        text = self._text(node)
        if node.tag == _STANDARD_TAG + "str" or text != node.value:
            return text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        number = text.replace("\u2212", "-").replace("\u2013", "-")
        if _NUMBER_WITH_COMMA.fullmatch(number):
            raise self.fault(node, f"'{text}' looks like a decimal comma; {_COMMA_ADVICE}")
        if _INTEGER.fullmatch(number):
            return int(number)
        return float(number) if _FLOAT.fullmatch(number) else text
