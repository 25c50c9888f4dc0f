"""Front-end objectives by the name that a conf gives as ``objective.type``."""

from bese.objectives.aam import Aam
from bese.objectives.aat import Aat
from bese.objectives.acont import ACont
from bese.objectives.aprot import AProt
from bese.objectives.bootstrap import Bootstrap
from bese.objectives.cddl import Cddl
from bese.objectives.chnl import Chnl
from bese.objectives.dino import Dino
from bese.objectives.disent import Disent
from bese.objectives.em import Em
from bese.objectives.gcl import Gcl
from bese.objectives.moco import MoCo
from bese.objectives.npc import Npc
from bese.objectives.objective import Objective
from bese.objectives.pronce import ProNce
from bese.objectives.prot import Prot
from bese.objectives.sdpn import Sdpn
from bese.objectives.simclr import SimClr
from bese.objectives.supervised import Supervised
from bese.plugins import find_class, is_class_name

OBJECTIVES: dict[str, type[Objective]] = {
    objective.settings_type.model_fields["type"].default: objective
    for objective in (
        Bootstrap,
        AProt,
        ACont,
        Prot,
        Supervised,
        SimClr,
        MoCo,
        ProNce,
        Aat,
        Chnl,
        Dino,
        Sdpn,
        Npc,
        Gcl,
        Disent,
        Cddl,
    )
}
WITH_OWN_LOOPS: dict[str, type[Objective]] = {"em": Em, "aam": Aam}


def objective_class(name: str) -> type[Objective]:
    return find_class(name, Objective) if is_class_name(name) else (OBJECTIVES | WITH_OWN_LOOPS)[name]
