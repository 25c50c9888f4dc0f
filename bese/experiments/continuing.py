"""The conf of a run that starts from a trained model."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from bese.augment.settings import AugmentSettings
from bese.conf_files import ConfSource, conf_name, merged, read_own_conf
from bese.errors import BeseError
from bese.features.options import read_fbank_conf
from bese.settings import differences, parse_settings
from bese.storage.model_file import ModelFile
from bese.training.conf import CacheSettings, Conf, FrontConf
from bese.training.frame_cache import CROP_KEYS

log = logging.getLogger(__name__)
Kind = TypeVar("Kind", bound=Conf)


def _own_conf(model: ModelFile) -> dict[str, Any]:
    """What trained it, less any use of labels."""
    values = dict(model.training.get("front", {}).get("conf", {}))
    values.pop("encoder", None)  # the model's own settings are those, completed
    if values and values["objective"]["type"] == "supervised":
        values["objective"] = {**values["objective"], "type": "aprot"}
    if values and values["objective"].get("labels"):
        values["objective"] = {**values["objective"], "labels": False, "labelled_share": 0}
    return values


def on_the_same_frames(conf: Kind, model: ModelFile) -> Kind:
    """After a front end that was trained on cached frames, a conf with no ``cache`` of its own uses those again."""
    front = model.training.get("front", {}).get("conf", {})
    unfrozen = isinstance(conf, FrontConf) and bool(getattr(conf.encoder, "model_lr", None))
    if "cache" in conf.model_fields_set or not front.get("cache", {}).get("copies") or unfrozen:
        return conf
    log.info("The front end was trained on cached frames. So is this, with their distortions in place of its own.")
    crops = conf.augment.model_dump(include=CROP_KEYS)
    augment = parse_settings(AugmentSettings, front["augment"] | crops, "The front end")
    cache = parse_settings(CacheSettings, front["cache"], "The front end")
    return conf.model_copy(update={"augment": augment, "cache": cache})


def continuing_conf(model: ModelFile, conf_path: ConfSource, overrides: Sequence[str]) -> tuple[FrontConf, list[str]]:
    """The conf with the model's encoder in it, and the settings of the user's that this overruled."""
    if model.network.encoder_settings.type == "ivector":
        raise BeseError("--init: an i-vector extractor cannot be trained further. Train a new one, or `bese adapt` it.")
    values = merged(_own_conf(model) if conf_path is None else {}, read_own_conf(conf_path, overrides))
    encoder, source = model.network.encoder_settings.plain(), conf_name(conf_path)
    asked = parse_settings(FrontConf, merged({"encoder": encoder}, values), source)
    if asked.encoder.type == encoder["type"]:
        encoder |= {key: value for key, value in asked.encoder.plain().items() if key in asked.encoder.may_change}
        overruled = differences(asked.encoder.plain(), encoder, "encoder.")
    else:
        overruled = [f"encoder.type: {asked.encoder.type} -> {encoder['type']}"]
    fbank = model.network.fbank.plain()
    overruled += differences(fbank | asked.fbank, fbank, "fbank.")
    conf = parse_settings(FrontConf, {**values, "encoder": encoder, "fbank": {}}, source)
    return on_the_same_frames(conf, model), [f"{source}: {each}" for each in overruled]


def report_overruled(path: Path, model: ModelFile, overruled: list[str], fbank_conf: Path | None) -> None:
    """Not an error, since a recipe always brings confs, and a model can only go on as it is."""
    if fbank_conf is not None:
        changes = differences(read_fbank_conf(fbank_conf).plain(), model.network.fbank.plain())
        overruled = [*overruled, *(f"{fbank_conf}: {each}" for each in changes)]
    if overruled:
        listed = "".join(f"\n  {each}" for each in overruled)
        log.warning(f"{path}: brings its own encoder and features, which overrule these (asked for -> used):{listed}")
    if model.network.estimator is not None:
        log.info(f"{path}: only its encoder goes on. Train a new back end on the result.")
