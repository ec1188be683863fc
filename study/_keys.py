"""The keys of a `Params` class as people and type checkers should see them."""

import ast
import inspect
import json
import operator
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from study._params import Accepts, Params

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_NOUNS = {float: "number", int: "whole number"}


@dataclass(frozen=True)
class Key:
    """One key of a recipe's table, which is also a keyword in Python."""

    name: str
    field: FieldInfo
    meaning: str = ""
    """The key's docstring, on one line."""

    @property
    def table(self) -> type[Params] | None:
        """The class of the key's value, if that is a table with keys of its own."""
        annotation: Any = self.field.annotation
        return annotation if _is_table(annotation) else None

    @property
    def required(self) -> bool:
        """Whether the key has no default."""
        return self.field.is_required()

    @property
    def default(self) -> Any:
        """The default as a plain value."""
        value = self.field.get_default(call_default_factory=True)
        return value.model_dump() if isinstance(value, Params) else value

    @property
    def hint(self) -> Any:
        """The type of what a caller may give, such as any sequence where a tuple is kept."""
        return _hint(self.field.annotation, self.field.metadata)

    def validate(self, value: Any) -> None:
        """Raise pydantic's ValidationError unless the key takes a value."""
        TypeAdapter(self.field.rebuild_annotation()).validate_python(value)

    def allowed(self, *, python: bool = False) -> str:
        """Say which values the key takes, spelt as in a recipe or as in Python."""
        return _either(_forms(self.field.annotation, self.field.metadata, python))


def keys_of(model: type[Params]) -> list[Key]:
    """Return a class's keys: first the required ones, then its own, then the inherited ones."""
    owners = [vars(base).get("__annotations__", {}) for base in model.__mro__]

    def place(key: Key) -> tuple[bool, int]:
        depth = next((i for i, names in enumerate(owners) if key.name in names), len(owners))
        return not key.required, depth

    meanings: dict[str, str] = {}
    for base in filter(_is_table, reversed(model.__mro__)):
        meanings |= _docstrings(base.__module__).get(base.__name__, {})
    keys = (Key(name, field, meanings.get(name, "")) for name, field in model.model_fields.items())
    return sorted(keys, key=place)


@cache
def _docstrings(module: str) -> dict[str, dict[str, str]]:
    """Return the text under each attribute of each of a module's classes, on one line.

    Pydantic can do this too, but it reads the whole module anew as each class is defined.
    """
    try:
        statements = ast.parse(inspect.getsource(sys.modules[module])).body
    except (OSError, TypeError):  # It was installed without its source.
        return {}
    return {
        model.name: {
            ast.unparse(line.target): " ".join(str(below.value.value).split())
            for line, below in pairwise(model.body)
            if isinstance(line, ast.AnnAssign)
            and isinstance(below, ast.Expr)
            and isinstance(below.value, ast.Constant)
        }
        for model in statements
        if isinstance(model, ast.ClassDef)
    }


def summary(model: type) -> str:
    """Return the first paragraph of a class's docstring, on one line."""
    return " ".join((model.__doc__ or "").split("\n\n")[0].split())


def spell(value: Any, *, python: bool = False) -> str:
    """Write a value as in a recipe or as in Python."""
    if isinstance(value, Mapping):
        form = '"{}": {}' if python else "{} = {}"
        pairs = ", ".join(form.format(k, spell(item, python=python)) for k, item in value.items())
        return f"{{{pairs}}}" if python or not pairs else f"{{ {pairs} }}"
    if isinstance(value, tuple | list):
        items = ", ".join(spell(item, python=python) for item in value)
        return f"({items}{',' if len(value) == 1 else ''})" if python else f"[{items}]"
    if python and not isinstance(value, str):
        return repr(value)
    return json.dumps(to_jsonable_python(value), ensure_ascii=False)


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Params)


def _unwrap(annotation: Any, metadata: Iterable[Any]) -> tuple[Any, list[Any]]:
    """Separate a type from its constraints."""
    marks = list(metadata)
    if get_origin(annotation) is Annotated:
        annotation, *inner = get_args(annotation)
        marks += inner
    marks = [mark for item in marks for mark in getattr(item, "metadata", [item])]
    for mark in marks:
        if isinstance(mark, Accepts):
            return _unwrap(mark.annotation, [m for m in marks if not isinstance(m, Accepts)])
    return annotation, marks


def _hint(annotation: Any, metadata: Iterable[Any] = ()) -> Any:
    annotation, _ = _unwrap(annotation, metadata)
    origin, sequence, mapping = get_origin(annotation), Sequence, Mapping
    if _is_table(annotation):
        return Mapping[str, Any]
    if origin not in (Union, UnionType, tuple, list, dict):
        return annotation
    inner = [_hint(argument) for argument in get_args(annotation) if argument is not ...]
    if origin is dict:
        return operator.getitem(mapping, tuple(inner))  # type: ignore[call-overload]
    union = reduce(operator.or_, inner)
    if origin in (tuple, list):
        return operator.getitem(sequence, union)  # type: ignore[call-overload]
    return union


def _forms(annotation: Any, metadata: Iterable[Any], python: bool, many: bool = False) -> list[str]:
    """Return each form that a value may take, in words; with ``many`` in the plural."""
    annotation, marks = _unwrap(annotation, metadata)
    origin, inner = get_origin(annotation), get_args(annotation)

    def counted(noun: str) -> str:
        return f"{noun}s" if many else f"a {noun}"

    if origin in (Union, UnionType):
        forms = (form for member in inner for form in _forms(member, marks, python, many))
        return list(dict.fromkeys(forms))
    if origin is Literal or annotation is bool:
        return [spell(value, python=python) for value in inner or (True, False)]
    if annotation is NoneType:
        return []
    if annotation in _NOUNS:
        return [counted(_NOUNS[annotation]) + _limits(marks)]
    if origin is tuple and inner[-1] is not ... and len(inner) == 2:
        return [f"{counted('pair')} of {_either(_forms(inner[0], (), python, True))}"]
    if origin in (tuple, list):
        return [f"{counted('list')} of {_either(_forms(inner[0], (), python, True))}"]
    table = counted("dict" if python else "table")
    if origin is dict and inner[1] is not Any:
        return [f"{table} of {_either(_forms(inner[1], (), python, True))}"]
    if origin is dict or _is_table(annotation):
        return [table]
    if annotation is str:
        return [counted("string")]
    if annotation is Any:
        return [counted("value")]
    return [counted(getattr(annotation, "__name__", str(annotation)))] if python else []


def _limits(marks: list[Any]) -> str:
    found = {name: getattr(m, name) for name in _BOUNDS for m in marks if hasattr(m, name)}
    if found.keys() == {"ge", "le"}:
        return f" from {found['ge']:g} to {found['le']:g}"
    if found.keys() == {"ge"}:
        return f" from {found['ge']:g}"
    text = " and ".join(f"{_BOUNDS[name]} {value:g}" for name, value in found.items())
    return f" {'of ' if text.startswith('at ') else ''}{text}".rstrip()


def _either(forms: list[str]) -> str:
    last = ", or " if any(" or " in form or " and " in form for form in forms) else " or "
    return last.join(filter(None, [", ".join(forms[:-1]), *forms[-1:]]))
