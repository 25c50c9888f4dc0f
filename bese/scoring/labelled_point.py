"""An operating point from labelled trials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.scoring.impostors import FEWEST_BEYOND, Impostors, OperatingPoint
from bese.scoring.pairs import paired_scores, steady_method
from bese.scoring.profile import Profile
from bese.scoring.sides import Side, find_sides
from bese.trials.lists import Trials

MOST_TRIALS = 500_000


def labelled_operating_point(
    embeddings: Embeddings, trials: Trials, owners: Mapping[str, Any], method: str, false_accepts: float | None
) -> OperatingPoint | None:
    """``owners`` gives the recordings' speakers, as far as they are known. None if the trials are too few."""
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(~trials.both_classes()))[:MOST_TRIALS]
    enrol, test = find_sides(trials, embeddings)
    form, first, second = steady_method(embeddings, method), enrol.rows[chosen], test.rows[chosen]
    scores = paired_scores(form, _vectors(enrol, method), embeddings, first, second)
    if len(np.unique(scores)) < FEWEST_BEYOND:
        if false_accepts is None:
            return None
        raise BeseError(f"{trials.path}: has too few nontarget trials to set a threshold on. Give hundreds or more.")
    enrolled, speakers = (np.array([str(owners.get(key, key)) for key in side.names]) for side in (enrol, test))
    impostors = Impostors.fit(scores, enrolled[first], speakers[second], method=form, labelled=True)
    used = np.unique(test.rows)
    traits = [embeddings.traits.get(embeddings.ids[row], ()) for row in used]
    return OperatingPoint(impostors, false_accepts, Profile.fit(embeddings.rows(used), speakers[used], traits))


def _vectors(side: Side, method: str) -> Embeddings:
    vectors, source = side.vectors(method), side.source
    return Embeddings(source.name, side.names, vectors.means, vectors.variances, prior_variance=source.prior_variance)
