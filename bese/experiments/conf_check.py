"""What a recipe asks about its confs before stage 0, so that a fault does not show only after hours of preparing."""

from pathlib import Path

from bese.conf_files import ConfSource, conf_name, read_own_conf, types_in
from bese.errors import BeseError
from bese.settings import parse_settings


def require_loop(conf: ConfSource, recipe: Path = Path()) -> None:
    if (name := types_in(read_own_conf(conf, recipe=recipe)).get("objective", "bootstrap")).lower() != "aam":
        raise BeseError(
            f"{conf_name(conf)}: its objective is {name}, and the pseudo-label loop needs aam. Build on laptop_pseudo "
            "or paper_pseudo. To train a model further with no loop, give this as the front conf, with --init MODEL."
        )


def check_confs(
    front: ConfSource, pseudo: ConfSource, back: ConfSource, recipe: Path, always: bool, init: bool
) -> None:
    """Allows the classes that the confs name. Checking imports torch, so without ``always`` only such confs get it.

    With ``init`` the encoder is a trained model's, and so is the loop's: those confs' own go unchecked.
    """
    if pseudo is not None:
        require_loop(pseudo, recipe)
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
