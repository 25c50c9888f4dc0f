"""YAML confs that hold only what differs from their base."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.text import read_text
from bese.plugins import allow_class, is_class_name

LARGEST_CONF_BYTES = 1 << 20
SHIPPED = Path(__file__).parent / "shipped"
GROUPS = ("baselines", "ablations")  # conf/NAME.yaml is found in these folders of conf/ too
WRITTEN_BY = "# Written by BESE, conf format 2."  # the first release wrote no such line

ConfSource = Path | Mapping[str, Any] | None  # a file or a name, its content, or the defaults
KnownValues = Callable[[Path], dict[str, Any] | None]


class _Loader(yaml.SafeLoader):
    """YAML as people write it. PyYAML reads 0100 as 64 and 1e5 as text, and keeps the last of two equal keys."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value).lower() in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value).lower())
        return {str(key).lower(): value for key, value in super().construct_mapping(node, deep).items()}

    def construct_number(self, node: yaml.ScalarNode) -> object:
        if ":" in node.value:  # 1:30 would be 90. As text, the setting refuses it
            return node.value
        if re.fullmatch(r"[-+]?[0-9][0-9_]*", node.value):
            return int(node.value.replace("_", ""))
        try:
            return self.construct_yaml_int(node) if node.tag.endswith("int") else self.construct_yaml_float(node)
        except ValueError:
            return node.value


for _tag, _pattern in (("int", r"[0-9][0-9_]*"), ("float", r"([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)[eE][-+]?[0-9]+")):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"[-+]?{_pattern}$"), list("-+.0123456789"))
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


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
        if isinstance(old, Mapping) and value is None:  # a section with every key commented out
            continue
        if isinstance(old, Mapping) and isinstance(value, Mapping):
            same_type = "type" not in value or value["type"] == old.get("type", value["type"])
            value = merged(old, value) if same_type else value
        result[key] = value
    return result


def find_conf(path: Path, folder: Path = Path("conf")) -> Path:
    """``.yaml`` may be left off. A bare name is also looked for in ``folder``, then among the shipped confs."""
    places = [path.parent, folder, SHIPPED / "conf"] if len(path.parts) == 1 else [path.parent]
    if path.exists() and not path.is_dir():
        return path
    for place in places:
        for name in (path.name, f"{path.name}.yaml"):
            if (place / name).is_file():
                return place / name
            if found := [place / group / name for group in GROUPS if (place / group / name).is_file()]:
                return found[0]
    names = ", ".join(sorted(each.stem for each in SHIPPED.glob("conf/*.yaml")))
    raise BeseError(f"{path}: no such conf. Check the path, or name one that comes with BESE: {names}.")


def _find_base(child: Path, written: Path) -> Path:
    try:
        return find_conf(child.parent / written, child.parent)
    except BeseError:
        if written.parts[:1] == ("..",) and any((child.parent / group).is_dir() for group in GROUPS):
            with suppress(BeseError):  # a copy of conf/baselines/NAME.yaml in conf/ itself
                return find_conf(child.parent.joinpath(*written.parts[1:]), child.parent)
        if len(written.parts) > 1 or not any((SHIPPED / "conf" / f"{written}{end}").is_file() for end in ("", ".yaml")):
            raise
        return find_conf(SHIPPED / "conf" / written)


def _nested(name: str, value: Any) -> dict[str, Any]:
    for key in reversed(name.split(".")):
        value = {key: value}
    return value


def _own_values(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > LARGEST_CONF_BYTES:
        raise BeseError(f"{path}: is over 1 MiB, so not a conf. Check the path.")
    text = read_text(path)
    if not text.strip():
        raise BeseError(f"{path}: is empty. For the paper's settings, write `{{}}` in it.")
    written = _parse(text, path)
    if not isinstance(written, dict | None):
        raise BeseError(f"{path}: not a YAML conf. Write `key: value` lines, with a space after the colon.")
    return _unfolded(written or {})


def _unfolded(written: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in written.items():
        values = merged(values, _nested(name, value))  # `train.steps: 5`, as --set and the docs name it
    return values


def _with_bases(
    path: Path, known: KnownValues | None, folders: list[Path], children: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """Adds the folder of each file that it reads to ``folders``."""
    folders.append(path.parent)
    if known is not None and (values := known(path)) is not None:
        return values
    if path.resolve() in children:
        raise BeseError(f"{path}: is its own base. Correct the `base:` lines.")
    values = _own_values(path)
    if "base" not in values:
        return values
    if not (base := values.pop("base")):
        raise BeseError(f"{path}: `base:` names no file. Name one, or remove the line.")
    return merged(_with_bases(_find_base(path, Path(str(base))), known, folders, (*children, path.resolve())), values)


def _read(conf: ConfSource, overrides: Iterable[str], known: KnownValues | None, folders: list[Path]) -> dict[str, Any]:
    if isinstance(conf, Mapping):
        own = _unfolded(conf)
        values = merged(_read(Path(own.pop("base")), (), known, folders), own) if "base" in own else own
    else:
        values = {} if conf is None else _with_bases(find_conf(conf), known, folders)
    for override in overrides:
        values = merged(values, parse_override(override))
    return values


def read_conf(conf: ConfSource, overrides: Iterable[str] = (), known: KnownValues | None = None) -> dict[str, Any]:
    """``known`` may answer for the conf or any of its bases, in place of the file."""
    return _read(conf, overrides, known, [])


def read_own_conf(conf: ConfSource, overrides: Iterable[str] = (), recipe: Path = Path()) -> dict[str, Any]:
    """A conf that the user gives to train with. The classes that it names may be imported, from beside it too."""
    folders: list[Path] = []
    values = _read(conf, overrides, None, folders)
    for name in filter(is_class_name, types_in(values).values()):
        allow_class(name, [*folders, recipe])
    return values


def types_in(values: Mapping[str, Any]) -> dict[str, str]:
    sections = {name: values.get(name) for name in ("objective", "encoder")}
    return {name: str(each["type"]) for name, each in sections.items() if isinstance(each, Mapping) and "type" in each}


def conf_name(conf: ConfSource) -> str:
    """For messages."""
    return "--set" if conf is None else "The conf" if isinstance(conf, Mapping) else str(conf)


def parse_override(text: str) -> dict[str, Any]:
    """``objective.lambda=5`` -> {"objective": {"lambda": 5}}."""
    name, has_value, written = text.partition("=")
    if not (name and has_value):
        raise BeseError(f"{text!r} is not a setting. Write it as section.key=value, such as objective.lambda=5.")
    return _nested(name.lower(), _parse(written, text))


def write_conf(path: Path, values: Mapping[str, Any]) -> None:
    text = yaml.safe_dump(dict(values), sort_keys=False, default_flow_style=None, width=120)
    write_lines(path, [WRITTEN_BY, *text.splitlines()])
