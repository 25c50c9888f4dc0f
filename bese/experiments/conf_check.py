"""What a recipe asks about its confs before stage 0, so that a fault does not show only after hours of preparing."""

import logging
from pathlib import Path

from bese.conf_files import ConfSource, conf_name, read_own_conf, types_in
from bese.settings import parse_settings

log = logging.getLogger(__name__)


def warn_unless_loop(conf: ConfSource) -> None:
    if (name := types_in(read_own_conf(conf)).get("objective", "bootstrap")).lower() != "aam":
        log.warning(
            f"{conf_name(conf)}: its objective is {name}, not aam, so the front end only trains further, with no "
            "clusters and no loop. That is the loop's control. For the loop, build on laptop_pseudo or paper_pseudo."
        )


def check_confs(
    front: ConfSource, pseudo: ConfSource, back: ConfSource, recipe: Path, always: bool, init: bool
) -> None:
    """Allows the classes that the confs name. Checking imports torch, so without ``always`` only such confs get it.

    With ``init`` the encoder is a trained model's, and so is the loop's: those confs' own go unchecked.
    """
    confs = {"front": front, "pseudo": pseudo, "back": back}
    read = {stage: read_own_conf(conf, recipe=recipe) for stage, conf in confs.items() if conf is not None}
    if not always and all(name.isidentifier() for values in read.values() for name in types_in(values).values()):
        return
    from bese.training.conf import BackConf, FrontConf, ObjectiveOnly

    for stage, values in read.items():
        source = conf_name(confs[stage])
        if stage == "back":
            parse_settings(BackConf, values, source)
        elif stage == "front" and not init:
            parse_settings(FrontConf, values, source).encoder.completed()
        else:
            parse_settings(ObjectiveOnly, {"objective": values.get("objective") or {}}, source)
