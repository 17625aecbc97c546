"""YAML text to plain data, in time and memory that no alias, merge or nesting can multiply.

The data is built straight from the parser's events. PyYAML's own loader first makes a node of
every value, which is ten times slower and larger, and it puts no bound on what aliases stand for.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import yaml

MAX_VALUES = 20_000_000  # with every alias written out
MAX_MERGED = 2_000_000  # entries copied by `<<`, which unlike aliases take memory
MAX_DEPTH = 100

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_LONGEST_NUMBER = 1000  # characters; reading a whole number takes the square of its length
_TEXT_PER_VALUE = 16  # characters of a text that count as one more value
_STANDARD = "tag:yaml.org,2002:"
_UNTAGGED = (None, "!", f"{_STANDARD}map", f"{_STANDARD}seq")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MERGE, _UNFINISHED = object(), object()


class YAMLFault(ValueError):
    """Why a text cannot be read, with the line where there is one."""


def plain_value(text: str) -> Any:
    """What a value without quotes means. 1e-3, -.5 and 010 are read as in YAML 1.2."""
    if _FLOAT.fullmatch(text):
        return int(text) if _WHOLE.fullmatch(text) else float(text)
    return _word(text)


@functools.lru_cache(maxsize=1024)
def _word(text: str) -> Any:
    tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (True, False))
    return text if tag in (f"{_STANDARD}merge", f"{_STANDARD}value") else _tagged(tag, text)


def _tagged(tag: str, text: str, mark: Any = None) -> Any:
    if tag == f"{_STANDARD}int" and _WHOLE.fullmatch(text):
        return int(text)
    return yaml.constructor.SafeConstructor().construct_document(yaml.ScalarNode(tag, text, mark))


def twice(key: object) -> str:
    """The complaint about a repeated key."""
    return f"the key {key!r:.60} is given twice in one mapping"


class _Again(str):
    """A repeated key. It equals no other, so the mapping keeps both entries."""

    __hash__, __eq__ = object.__hash__, object.__eq__


def load(
    text: str,
    plain: Callable[[str], Any] = plain_value,
    max_values: int = MAX_VALUES,
    as_rcl: bool = False,
) -> Any:
    """The data of one YAML document. `plain` gives the meaning of each value without quotes.

    With `as_rcl`, as in ROS's parser, a key may come again, further documents go on with the first
    one's mapping, and no tag but !!str counts: launch_ros marks its lists as Python's tuples.
    """
    if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
        line, code = text.count("\n", 0, control.start()) + 1, ord(control[0])
        raise YAMLFault(f"line {line}: not YAML: it holds the control character {code:#04x}")
    builder = _Builder(text, plain, as_rcl)
    try:
        data = builder.document()
    except yaml.MarkedYAMLError as error:
        mark, problem = error.problem_mark, error.problem
        assert mark is not None
        problem = _unseen(text, mark) or problem
        place = f"line {mark.line + 1}, column {mark.column + 1}"
        raise YAMLFault(f"{place}: not YAML: {problem}") from error
    except (AttributeError, LookupError, OverflowError, ValueError) as error:  # a mistagged value
        if isinstance(error, YAMLFault):
            raise
        raise YAMLFault(f"a value cannot be read: {error!s:.100}") from error
    if builder.aliased and _Extent().of(data)[0] > max_values:
        raise YAMLFault(f"its aliases stand for more than the limit of {max_values:,} values")
    return data


def _unseen(text: str, mark: Any) -> str | None:
    """The cause of an error, where the parser does not name it."""
    found = text[mark.index : mark.index + 1]
    if found == "\t":
        return "found the character '\\t'; indent with spaces"
    if found and found in "`@":
        return f"nothing may begin with {found!r}"
    first = max(mark.line - 1, 0)
    for number, line in enumerate(text.split("\n", mark.line + 1)[first : mark.line + 1], first):
        if "\xa0" in line.partition("#")[0]:
            return f"line {number + 1} holds a no-break space; type a plain one"
    return None


def _refusal(event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


class _Builder:
    """Reads events. An alias gives the same object as its anchor, not a copy."""

    def __init__(self, text: str, plain: Callable[[str], Any], as_rcl: bool) -> None:
        self.aliased = False
        self._as_rcl = as_rcl
        self._next: Callable[[], Any] = _Parser(text).get_event
        self._plain = functools.lru_cache(maxsize=4096)(plain)
        self._anchors: dict[str, Any] = {}
        self._merged = 0

    def document(self) -> Any:
        self._next()  # the stream's start
        data = None
        while not isinstance(start := self._next(), yaml.StreamEndEvent):
            part = self._value(self._next(), 0)
            self._next()  # the document's end
            if data is None:
                data = dict(part) if isinstance(part, dict) else part
            elif self._as_rcl and isinstance(data, dict) and isinstance(part, dict):
                self._count_copies(part)
                data.update((_Again(key), value) for key, value in part.items())
            elif part is not None:
                raise _refusal(start, "a second document begins; remove the '---'")
        return data

    def _value(self, event: Any, depth: int) -> Any:
        kind, anchor = type(event), event.anchor
        if kind is yaml.ScalarEvent:
            value = self._scalar(event)
        elif kind is yaml.AliasEvent:
            return self._alias(event)
        elif depth >= MAX_DEPTH:
            raise YAMLFault(f"line {event.start_mark.line + 1}: nested too deeply")
        elif event.tag not in _UNTAGGED and not self._as_rcl:
            raise _refusal(event, f"the tag {event.tag!r:.60} is not supported")
        else:
            if anchor:
                self._anchors[anchor] = _UNFINISHED
            is_list = kind is yaml.SequenceStartEvent
            value = self._list(depth + 1) if is_list else self._mapping(depth + 1)
        if anchor:
            self._anchors[anchor] = value
        return value

    def _scalar(self, event: Any) -> Any:
        text = event.value
        if len(text) > _LONGEST_NUMBER:
            return text
        if event.implicit[0] and event.tag is None:
            return self._plain(text)
        if self._as_rcl:
            return text if event.style or event.tag == f"{_STANDARD}str" else self._plain(text)
        return text if event.tag in (None, "!") else _tagged(event.tag, text, event.start_mark)

    def _alias(self, event: Any) -> Any:
        self.aliased = True
        if event.anchor not in self._anchors:
            raise _refusal(event, f"the alias *{event.anchor:.60} has no anchor before it")
        if self._anchors[event.anchor] is _UNFINISHED:
            raise _refusal(event, f"the alias *{event.anchor:.60} is inside its own anchor")
        return self._anchors[event.anchor]

    def _list(self, depth: int) -> list[Any]:
        items = []
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> dict[Any, Any]:
        entries: dict[Any, Any] = {}
        merge = None
        while type(event := self._next()) is not yaml.MappingEndEvent:
            key = self._key(event, depth)
            if key in entries:
                if key is _MERGE or not self._as_rcl:
                    raise _refusal(event, twice("<<" if key is _MERGE else key))
                key = _Again(key)
            if key is _MERGE:
                merge = event
            entries[key] = self._value(self._next(), depth)
        return self._merge(entries.pop(_MERGE), merge) | entries if merge else entries

    def _key(self, event: Any, depth: int) -> Any:
        """A key is a name, so `y` or `1` stays text."""
        if type(event) is yaml.ScalarEvent and not event.anchor:
            return _MERGE if event.value == "<<" and event.implicit[0] else event.value
        if isinstance(key := self._value(event, depth), list | dict):
            raise _refusal(event, "a key must be a name, not a list or a mapping")
        return str(key)

    def _merge(self, sources: Any, event: Any) -> dict[Any, Any]:
        """The entries that `<<` brings. Of several mappings, the first has the last word."""
        merged: dict[Any, Any] = {}
        for source in reversed(sources) if isinstance(sources, list) else [sources]:
            if not isinstance(source, dict):
                raise _refusal(event, "'<<' takes a mapping, or a list of mappings")
            self._count_copies(source)
            merged |= source
        return merged

    def _count_copies(self, source: dict[Any, Any]) -> None:
        self._merged += 1 + len(source)
        if self._merged > MAX_MERGED:
            raise YAMLFault(f"its merges copy more than the limit of {MAX_MERGED:,} entries")


class _Extent:
    """How large data would be with its aliases written out. Each object is visited once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[int, int]] = {}

    def of(self, value: Any, depth: int = 0) -> tuple[int, int]:
        """The number of values, and of levels."""
        if not isinstance(value, list | dict):
            return 1 + (len(value) // _TEXT_PER_VALUE if isinstance(value, str) else 0), 0
        if id(value) not in self._known and depth <= MAX_DEPTH:
            count = levels = 0
            if isinstance(value, dict):
                count = sum(map(len, value)) // _TEXT_PER_VALUE
            for item in value.values() if isinstance(value, dict) else value:
                more, below = self.of(item, depth + 1)
                count, levels = count + more, max(levels, below)
            self._known[id(value)] = count + 1, levels + 1
        if depth > MAX_DEPTH or depth + self._known[id(value)][1] > MAX_DEPTH:
            raise YAMLFault("its aliases are nested too deeply")
        return self._known[id(value)]
