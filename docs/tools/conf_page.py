"""The page of conf keys: values and defaults from the settings classes, joined with the meanings in conf_keys.yaml."""

import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from tables import codes, table

from bese.features.options import FbankOptions
from bese.networks.encoder import EncoderSettings
from bese.networks.registry import ENCODERS
from bese.objectives.objective import ObjectiveSettings
from bese.objectives.registry import OBJECTIVES, WITH_OWN_LOOPS
from bese.settings import Settings
from bese.training.conf import BackConf, FrontConf

MEANINGS = Path(__file__).with_name("conf_keys.yaml")
LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
Kinds = Mapping[str, type[Settings]]
Keys = dict[str, tuple[str, str]]  # the values that each key takes, and its default


def _values(schema: Mapping[str, Any]) -> str:
    if "anyOf" in schema:
        return ", or ".join(map(_values, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return codes(schema.get("enum") or [schema["const"]])
    names = {"null": "`none`", "boolean": "`true`, `false`", "array": "list", "string": "text", "object": "mapping"}
    kind = schema.get("type", "any")
    limits = ", ".join(f"{sign} {schema[limit]:g}" for limit, sign in LIMITS.items() if limit in schema)
    return f"{names.get(kind, kind)} {limits}".strip()


def _keys(kind: type[Settings]) -> Keys:
    schemas = kind.model_json_schema()["properties"]
    found = {}
    for name, field in kind.model_fields.items():
        key, default = field.alias or name, field.get_default(call_default_factory=True)
        text = "none" if default is None else json.dumps(default, default=str).strip('"')
        found[key] = _values(schemas[key]), "required" if field.is_required() else f"`{text}`"
    found.pop("type", None)
    return found


def sections() -> dict[str, tuple[type[Settings], Kinds]]:
    """For each section, the class of the keys that always apply, and the classes that add to them."""
    front, back = (
        {name: field.annotation for name, field in conf.model_fields.items()} for conf in (FrontConf, BackConf)
    )
    found: dict[str, tuple[type[Settings], Kinds]] = {}
    for name, kind in (back | front).items():
        if Settings in getattr(kind, "__mro__", ()):
            found[name] = kind, {} if back.get(name, kind) is kind else {"back": back[name]}
    objectives = {name: kind.settings_type for name, kind in (OBJECTIVES | WITH_OWN_LOOPS).items()}
    return found | {
        "encoder": (EncoderSettings, {name: kind.settings_type for name, kind in ENCODERS.items()}),
        "objective": (ObjectiveSettings, {**objectives, "mls": back["objective"]}),
        "fbank": (FbankOptions, {}),
    }


class Meanings:
    """Hands out the meanings, and remembers which were missing and which nobody asked for."""

    def __init__(self, by_section: Mapping[str, Mapping[str, str]]) -> None:
        self._texts = {f"{section}.{key}": text for section, keys in by_section.items() for key, text in keys.items()}
        self._unused = dict.fromkeys(self._texts)
        self._missing: list[str] = []

    def take(self, *names: str, required: bool = True) -> str:
        """The meaning under the first of these names that has one."""
        for name in names:
            if self._texts.get(name):
                self._unused.pop(name, None)
                return self._texts[name].strip()
        if required:
            self._missing.append(names[0])
        return ""

    def problems(self) -> list[str]:
        lacking = [f"{name} has no meaning. Add one." for name in self._missing]
        return lacking + [f"{name} is no key of the settings. Remove or rename it." for name in self._unused]


def _table(keys: Keys, meanings: Meanings, *prefixes: str) -> str:
    rows = ((f"`{key}`", *keys[key], meanings.take(*(f"{prefix}.{key}" for prefix in prefixes))) for key in keys)
    return table(("Key", "Values", "Default", "Meaning"), rows)


def _section(section: str, base: type[Settings], kinds: Kinds, meanings: Meanings) -> Iterator[str]:
    yield f"## `{section}`"
    yield meanings.take(f"{section}.ABOUT")
    yield _table(_keys(base), meanings, section)
    names = {kind: name for name, kind in kinds.items()}
    for name, kind in kinds.items():
        parent = next((each for each in kind.__mro__[1:] if each in names), base)
        inherited = _keys(parent)
        own = {key: value for key, value in _keys(kind).items() if inherited.get(key) != value}
        yield "### In a back conf" if name == "back" else f"### `{name}`"
        yield meanings.take(f"{section}.{name}.ABOUT", required=False)
        if parent in names:
            yield f"It {'also ' if own else ''}takes the keys of [`{names[parent]}`](#{names[parent]})."
        elif not own:
            yield "It has no keys of its own."
        yield _table(own, meanings, f"{section}.{name}", section)


def blocks() -> list[str]:
    written = yaml.safe_load(MEANINGS.read_text("utf-8"))
    meanings, known = Meanings(written), sections()
    top = {key: value for conf in (FrontConf, BackConf) for key, value in _keys(conf).items() if key not in known}
    page = ["# Conf keys", meanings.take("conf.ABOUT"), _table(top, meanings, "conf")]
    for section in dict.fromkeys([*(name for name in written if name in known), *known]):
        page += _section(section, *known[section], meanings)
    if problems := meanings.problems():
        sys.exit("\n".join(f"{MEANINGS}: {problem}" for problem in problems))
    return page
