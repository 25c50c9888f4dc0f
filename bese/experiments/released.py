"""Runs that the first release began go on with their own settings, though the shipped confs have been corrected."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from bese.conf_files import GROUPS, SHIPPED, WRITTEN_BY, ConfSource, conf_name, read_conf, read_own_conf
from bese.errors import BeseError, examples
from bese.features.options import FbankOptions
from bese.features.recorded import recorded_fbank
from bese.files import read_json
from bese.formats.text import read_text
from bese.model_paths import FINAL
from bese.settings import differences, parse_settings
from bese.storage.model_file import ModelFile
from bese.training.checkpoints import Checkpoints
from bese.training.conf import Conf

log = logging.getLogger(__name__)
Kind = TypeVar("Kind", bound=Conf)
KEPT = ".released_settings"  # outlasts conf.yaml, which resuming rewrites


def released_values(path: Path) -> dict[str, Any] | None:
    """What a shipped conf resolved to at the release; None for any other file."""
    confs = read_json(SHIPPED / "released_confs.json")["confs"]
    parts = [part for part in path.resolve().parts if part not in GROUPS]
    return confs.get("/".join(parts[-4:] if "egs" in parts[-4:-3] else parts[-2:]))


def _changes(old: Conf, new: Conf, *aside: str) -> list[str]:
    def values(conf: Conf) -> dict[str, Any]:
        plain: dict[str, Any] = {**conf.plain(), "run": None}
        return {**plain, "train": {key: value for key, value in plain["train"].items() if key not in aside}}

    return differences(values(old), values(new))


def conf_for_run(kind: type[Kind], folder: Path, path: ConfSource, overrides: Sequence[str] = ()) -> Kind:
    """The settings with which to train in ``folder``: those of the conf, unless the release began the run there."""
    source, record = conf_name(path), folder / "conf.yaml"
    today = parse_settings(kind, read_own_conf(path, overrides), source)
    if not record.is_file() or (read_text(record).startswith(WRITTEN_BY) and not (folder / KEPT).exists()):
        return today
    try:
        stored = parse_settings(kind, read_conf(record), record)
        then = parse_settings(kind, read_conf(path, overrides, released_values), source)
    except BeseError:  # the run is another stage's, or the conf builds on today's base: the trainer will say so
        return today
    if not _changes(stored, today) or _changes(stored, then, "steps", "epochs") or not _changes(then, today):
        return today
    with suppress(OSError):  # a finished experiment may be read-only
        (folder / KEPT).touch()
    if os.environ.get("RANK", "0") == "0":
        log.warning(
            f"{folder}: keeps the settings that it began with, though {source} or its base now holds others "
            f"({examples(_changes(then, today))}). For today's, use another --exp, or move this folder away."
        )
    return then


def fbank_for_run(folder: Path, speech: Path, given: FbankOptions) -> FbankOptions:
    """Features without audio are what their dir's conf/fbank.conf says. A run begun on ``given`` keeps that."""
    recorded = recorded_fbank(speech, given)
    if recorded is None or recorded == given:
        return given
    if (folder / FINAL).exists():
        begun = ModelFile.load(folder / FINAL).training.get("front")
    else:
        begun = (Checkpoints(folder).newest() or {}).get("run")
    if begun and parse_settings(FbankOptions, begun["inputs"]["fbank"], folder) != recorded:
        return given
    changes = "; ".join(differences(given.plain(), recorded.plain()))
    log.info(f"{speech / 'conf/fbank.conf'} says how the features were made, and the model follows it ({changes}).")
    return recorded
