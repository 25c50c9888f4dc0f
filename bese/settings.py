"""The base of every typed group of settings, and its errors in users' words."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from bese.errors import BeseError


def choose(name: object, known: Collection[str], what: str) -> str:
    """``name`` in any letter case, or an error that gives the nearest known one."""
    wanted = str(name).lower().replace("-", "_")
    if wanted not in known:
        nearest = get_close_matches(wanted, known, n=1)
        hint = f"did you mean '{nearest[0]}'?" if nearest else f"the choices here are {', '.join(known)}"
        raise ValueError(f"unknown {what} '{name}'; {hint}")
    return wanted


def _as_meant(key: str, value: Any, kind: Any) -> Any:
    """YAML types a word without knowing its setting: `none` comes as text, `off` as false, a bare section as null."""
    choices = get_args(kind)
    if get_origin(kind) is Literal:
        word = "none" if value is None or value is False else str(value).lower()
        return next((choice for choice in choices if str(choice).lower() == word), value)
    if type(None) in choices and isinstance(value, str) and value.lower() in ("none", "null"):
        return None
    if value is None and get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return {}
    if value is None and get_origin(kind) is dict:
        return {}
    if value is True and any(int in (each, *get_args(each)) for each in (kind, *choices)) and bool not in choices:
        raise ValueError(f"{key} takes a whole number, not yes, on or true")
    return value


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _known_keys_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        known = [field.alias or name for name, field in cls.model_fields.items()]
        values = {choose(key, known, "key"): value for key, value in values.items()}
        for key, field in zip(known, cls.model_fields.values(), strict=True):
            if key in values:
                values[key] = _as_meant(key, values[key], field.annotation)
        return values

    def plain(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, serialize_as_any=True)


Kind = TypeVar("Kind", bound=Settings)


def parse_settings(kind: type[Kind], values: Any, source: object) -> Kind:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(str(part) for part in problem["loc"])
            cause = problem["msg"].removeprefix("Value error, ")
            if problem["type"] != "value_error":
                cause += f", not {problem['input']!r}"
            problems.append(f"{source}: {key}: {cause}" if key else f"{source}: {cause}")
        raise BeseError("\n".join(problems)) from None


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> list[str]:
    """``key: old -> new`` for every leaf at which two nested mappings differ."""
    found = []
    for key in sorted({*old, *new}):
        before, after = old.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            found += differences(before, after, f"{prefix}{key}.")
        elif before != after:
            found.append(f"{prefix}{key}: {before} -> {after}")
    return found
