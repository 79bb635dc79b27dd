"""Typed settings, declared once: they check themselves, word their errors and describe their fields."""

import types
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)
from pydantic_core import ErrorDetails

from drivers.base.errors import InputError, unknown
from drivers.base.units import AUTO, Unit, show

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def param(default: Any, help: str, **bounds: Any) -> Any:
    """Declare a field. `...` as the default makes it required; the bounds are gt, ge, lt and le."""
    return Field(default, description=help, **bounds)


@dataclass(frozen=True)
class Parameter:
    """One field, as a form, a flag or a reference page needs it."""

    name: str
    kind: type  # of the value, or of each item if `many`
    unit: Unit
    many: bool
    choices: tuple[Any, ...]
    required: bool
    default: Any
    help: str
    bounds: str

    def text(self, value: Any) -> str:
        """A value as a user would type it."""
        if isinstance(value, list | tuple):
            return "; ".join(self.text(item) for item in value)
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, float) or (isinstance(value, int) and self.kind is float):
            return show(value, self.unit.symbol, 9)
        return "" if value is None else str(value)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, validate_default=True)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return _parameters(cls)

    @classmethod
    def load(cls, values: Mapping[str, Any], folder: Path | None = None) -> Self:
        """Check `values`, or raise InputError. Paths count from `folder`."""
        try:
            return cls.model_validate(dict(values), context=folder)
        except ValidationError as error:
            raise InputError("; ".join(cls._explain(e) for e in error.errors())) from None

    @classmethod
    def problems(cls, values: Mapping[str, Any]) -> dict[str, str]:
        """What is wrong with each field; a fault of no one field stands under ""."""
        try:
            cls.model_validate(dict(values))
        except ValidationError as error:
            return {str(e["loc"][0]) if e["loc"] else "": cls._explain(e) for e in error.errors()}
        return {}

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        field = _parameters(cls)[str(info.field_name)]
        if isinstance(value, bool) and field.kind is int:
            raise ValueError(f"{value} is not a whole number")
        if field.many and isinstance(value, str):
            return [item for item in value.replace(", ", ";").split(";") if item.strip()]
        if field.many and isinstance(value, int | float):
            return [value]
        if field.kind is Path and isinstance(value, str | Path):
            return ((info.context or Path()) / Path(value).expanduser()).resolve()
        if isinstance(value, str) and field.choices:
            return next(
                (c for c in field.choices if str(c).lower() == value.strip().lower()), value
            )
        return value

    @field_validator("*", mode="wrap")
    @classmethod
    def _or_auto(cls, value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if _parameters(cls)[str(info.field_name)].unit.auto and str(value).strip().lower() == AUTO:
            return AUTO
        return check(value)

    @classmethod
    def _explain(cls, error: ErrorDetails) -> str:
        owner: type[Settings] = cls
        path = [str(part) for part in error["loc"] if not isinstance(part, int)]
        for part in path[:-1]:
            inner = _parameters(owner)[part].kind if part in owner.model_fields else object
            owner = inner if issubclass(inner, Settings) else owner
        name, context = ".".join(path), error.get("ctx", {})
        if error["type"] == "extra_forbidden":
            return unknown("key", name, owner.model_fields)
        field = _parameters(owner).get(path[-1]) if path else None
        if field and error["type"] == "missing":
            return f"{name} is required ({field.help.rstrip('.')})"
        if error["type"] == "too_short":
            return f"{name} is empty"
        if field and context.keys() & _BOUNDS.keys():
            return f"{name} is {field.text(error['input'])}, but must be {field.bounds}"
        if "error" in context:
            return f"{name}: {context['error']}".removeprefix(": ")
        return f"{name} is {error['input']!r}, but {error['msg'].removeprefix('Input ')}"


@cache
def _parameters(cls: type[Settings]) -> dict[str, Parameter]:
    return {name: _describe(name, field) for name, field in cls.model_fields.items()}


def _describe(name: str, field: Any) -> Parameter:
    kind, marks, many = field.annotation, list(field.metadata), False
    while (origin := get_origin(kind)) in (Annotated, Union, types.UnionType, list):
        many |= origin is list
        kind, *rest = get_args(kind)
        marks += rest
    choices = get_args(kind) if origin is Literal else ()
    unit = next((mark for mark in marks if isinstance(mark, Unit)), Unit(""))
    marks += [bound for mark in marks for bound in getattr(mark, "metadata", ())]
    bounds = [
        f"{words} {show(getattr(mark, key), unit.symbol, 9)}"
        for mark in marks
        for key, words in _BOUNDS.items()
        if getattr(mark, key, None) is not None
    ]
    return Parameter(
        name=name,
        kind=type(choices[0]) if choices else object if kind is Any else origin or kind,
        unit=unit,
        many=many,
        choices=choices,
        required=field.is_required(),
        default=None if field.is_required() else field.get_default(call_default_factory=True),
        help=field.description or "",
        bounds=" and ".join(bounds),
    )
