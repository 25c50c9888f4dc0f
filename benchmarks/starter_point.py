"""Writes starter.json, which lies beside the starter: how strangers score with it, and what its cautions go by.

Usage: python benchmarks/starter_point.py SETS bese/shipped/starter.json
SETS is from speaker_sets.py. Only its validation speakers are read.
"""

import json
import sys
from pathlib import Path

import numpy as np
from naming_and_grouping import speakers_in

from bese.embeddings.many import Embeddings
from bese.scoring.calibration import stored_calibration
from bese.scoring.impostors import Impostors, OperatingPoint
from bese.scoring.pairs import paired_scores
from bese.scoring.profile import Profile, Region
from bese.tasks.sources import embeddings_of

# On the hazards, the starter's calibration accepts a third of the strangers.
FAMILIAR, HAZARDS = ("clean", "commonvoice"), ("speechocean", "telephone")
UNCAUTIONED_ON_HAZARDS = 0.1
# More than for an adapted model: the starter meets every kind of audio, and the hazards do most of the work.
FAR_DEVIATIONS = 2.5


def strangers(embeddings, method):
    """The scores of all their pairs, and the two speakers of each."""
    speakers = speakers_in(embeddings)
    a, b = np.triu(speakers[:, None] != speakers).nonzero()
    return paired_scores(method, embeddings, embeddings, a, b), speakers[a], speakers[b]


def point_of(sets, method="mls"):
    """Every kind of audio weighs the same, so that a rate errs on the safe side on all but the hardest."""
    first = {name: 10_000 * at for at, name in enumerate(sets)} | {"telephone": 10_000 * [*sets].index("clean")}
    trials = {name: strangers(each, method) for name, each in sets.items()}
    columns = [(s, a + first[name], b + first[name], np.full(len(s), 1 / len(s))) for name, (s, a, b) in trials.items()]
    scores, a, b, weights = (np.concatenate(each) for each in zip(*columns, strict=True))
    impostors = Impostors.fit(scores, a, b, method=method, weights=weights, labelled=True)

    voices = [voice for name in FAMILIAR for voice in sets[name]]
    speakers = np.concatenate([speakers_in(sets[name]) + first[name] for name in FAMILIAR])
    region = Region.fit(Embeddings.of(voices, [""] * len(voices), "familiar"), speakers, FAR_DEVIATIONS)
    weak = np.mean([np.quantile(strangers(sets[name], "mls")[0], 1 - UNCAUTIONED_ON_HAZARDS) for name in HAZARDS])
    sure_llr = float(stored_calibration(sets["clean"]).llr(weak))
    return OperatingPoint(impostors, None, Profile((), region.with_hazards(sets[name] for name in HAZARDS), sure_llr))


def main():
    folder, out = map(Path, sys.argv[1:])
    sets = {name: embeddings_of(folder / name / "valid", None).usable() for name in FAMILIAR + HAZARDS}
    out.write_text(json.dumps(point_of(sets).to_dict(), indent=1) + "\n")


if __name__ == "__main__":
    main()
