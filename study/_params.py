"""The base of every table of a recipe."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from study._errors import StudyError, did_you_mean


@dataclass(frozen=True)
class Accepts:
    """Marks a key whose validator takes other values than its type says.

    The signatures, the type stubs and the reference show ``annotation`` in place of that type.
    """

    annotation: Any


def one_of(values: Iterable[str]) -> Any:
    """Return the Literal type of some values that are listed elsewhere."""
    return Literal[tuple(values)]


class Params(BaseModel):
    """Validated, immutable parameters. The docstring under a field is its entry in the manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    hint = did_you_mean(key, cls.model_fields)
                    keys = f" The keys are {', '.join(cls.model_fields)}."
                    raise ValueError(f'unknown key "{key}".{hint or keys}')
        return values

    @model_validator(mode="wrap")
    @classmethod
    def _true_is_no_number(cls, values: Any, validate: Callable[[Any], Self]) -> Self:
        """Refuse ``lowpass = true``, which pydantic would read as 1 Hz."""
        params = validate(values)
        for key, value in values.items() if isinstance(values, Mapping) else ():
            if value is True and (parsed := getattr(params, key)) is not True and parsed == 1:
                raise ValueError(f'"{key}" takes a number, not true.')
        return params

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Validate ``values``, or raise a StudyError that begins with ``where``."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            raise StudyError(describe_errors(error.errors(), where)) from None

    def refuse_unused(self, *keys: str, because: str) -> None:
        """Raise if any of ``keys`` differs from its default, since it would have no effect."""
        for key in keys:
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            if getattr(self, key) != default:
                raise StudyError(f'"{key}" has no effect {because}. Remove it.')


def describe_errors(errors: Sequence[Mapping[str, Any]], where: str) -> str:
    """Return a line for each key at fault, with all the forms that it would accept."""
    # Pydantic names the members of a union in the path: they mean nothing to a user.
    types = {"str", "int", "float", "bool", "constrained-float", "constrained-int"}
    by_key: dict[str, list[Mapping[str, Any]]] = {}
    for item in errors:
        path = [str(part) for part in item["loc"] if "[" not in str(part) and part not in types]
        by_key.setdefault(".".join(path), []).append(item)
    lines = []
    for key, items in by_key.items():
        if any(other.startswith(f"{key}.") for other in by_key):
            continue
        if ours := [item["msg"] for item in items if item["type"] == "value_error"]:
            text = ours[0].removeprefix("Value error, ")
        elif items[0]["type"] == "missing":
            text = "this is required."
        else:
            forms = dict.fromkeys(item["msg"].removeprefix("Input should be ") for item in items)
            lead = "should be " if items[0]["msg"].startswith("Input should be ") else ""
            text = f"{lead}{' or '.join(forms)}, not {items[0]['input']!r}."
        lines.append(": ".join(part for part in (where, key, text) if part))
    return "\n".join(lines)


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if not span[0] < span[1]:
        raise ValueError(f"the start must be below the end, not {list(span)}.")
    return span


Span = Annotated[tuple[float, float], AfterValidator(_ascending)]
"""A start and an end, in seconds or hertz."""
