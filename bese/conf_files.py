"""YAML confs that hold only what differs from their base."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.text import read_text

LARGEST_CONF_BYTES = 1 << 20


class _Loader(yaml.SafeLoader):
    """PyYAML keeps the last of two equal keys, which would silently drop a whole section."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value).lower() in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value).lower())
        return {str(key).lower(): value for key, value in super().construct_mapping(node, deep).items()}


def _parse(text: str, source: object) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise BeseError(
            f"{source}{f', line {mark.line + 1}' if mark else ''}: {getattr(error, 'problem', error)}. "
            "Write each `key: value` once, on its own line, indented with spaces."
        ) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A section that names another ``type`` starts afresh, since each type has its own keys."""
    result = dict(base)
    for key, value in changes.items():
        old = result.get(key)
        if isinstance(old, Mapping) and isinstance(value, Mapping):
            same_type = "type" not in value or value["type"] == old.get("type", value["type"])
            value = merged(old, value) if same_type else value
        result[key] = value
    return result


def read_conf(path: Path | None, overrides: Iterable[str] = (), _children: tuple[Path, ...] = ()) -> dict[str, Any]:
    values: Any = {}
    if path is not None:
        if path.resolve() in _children:
            raise BeseError(f"{path}: is its own base. Correct the `base:` lines.")
        if path.is_file() and path.stat().st_size > LARGEST_CONF_BYTES:
            raise BeseError(f"{path}: is over 1 MiB, so not a conf. Check the path.")
        values = _parse(read_text(path), path)
        if values is None:
            raise BeseError(f"{path}: is empty. For the paper's settings, write `{{}}` in it.")
        if not isinstance(values, dict):
            raise BeseError(f"{path}: not a YAML conf. Write `key: value` lines, with a space after the colon.")
        if "base" in values:
            if not (base := values.pop("base")):
                raise BeseError(f"{path}: `base:` names no file. Name one, or remove the line.")
            values = merged(read_conf(path.parent / str(base), (), (*_children, path.resolve())), values)
    for override in overrides:
        values = merged(values, parse_override(override))
    return values


def parse_override(text: str) -> dict[str, Any]:
    """``objective.lambda=5`` -> {"objective": {"lambda": 5}}."""
    name, has_value, written = text.partition("=")
    if not (name and has_value):
        raise BeseError(f"{text!r} is not a setting. Write it as section.key=value, such as objective.lambda=5.")
    value = _parse(written, text)
    for key in reversed(name.lower().split(".")):
        value = {key: value}
    return value


def write_conf(path: Path, values: Mapping[str, Any]) -> None:
    write_lines(path, yaml.safe_dump(dict(values), sort_keys=False, default_flow_style=None, width=120).splitlines())
