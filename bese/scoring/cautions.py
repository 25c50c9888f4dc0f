"""When audio is unlike that which a threshold was set on, and what to tell the user."""

from collections.abc import Sequence
from typing import NamedTuple

from bese.embeddings.many import Embeddings
from bese.errors import examples
from bese.scoring.impostors import operating_point_of
from bese.speech.traits import CLIPPED, MUSIC, NARROW_BAND, TWO_VOICES

UNFAMILIAR = "unlike the audio that the threshold was set on"
ADAPT = "Set a threshold for such audio with `bese adapt`."
BARELY = f"The match is weak: strangers who share a microphone or a way of speaking often score this high. {ADAPT}"
# In order of urgency: what a recording is, and the cure.
CAUTIONS = {
    TWO_VOICES: ("mixed from channels that seem to hold different voices", "Pick one with --channel."),
    MUSIC: ("music or singing rather than speech", "Give plain speech."),
    CLIPPED: ("clipped", "Record at a lower level, or set a threshold for such audio with `bese adapt`."),
    NARROW_BAND: ("narrow-band, as by telephone", ADAPT),
}


class Oddity(NamedTuple):
    traits: set[str]  # that were rare where the threshold was set
    strangeness: float  # in embedding space; above 1 is far


def oddities(embeddings: Embeddings) -> list[Oddity]:
    point = operating_point_of(embeddings)
    profile = None if point is None else point.profile
    # A threshold that says nothing of its audio may have been set on calls.
    usual = {NARROW_BAND, CLIPPED} if profile is None else set(profile.traits) - {TWO_VOICES}
    region = None if profile is None else profile.region
    strangeness = [0.0] * len(embeddings) if region is None else region.strangeness(embeddings.means).tolist()
    rows = zip(embeddings.ids, strangeness, strict=True)
    return [Oddity(set(embeddings.traits.get(key, ())) - usual, each) for key, each in rows]


def pair_caution(a: Oddity, b: Oddity) -> str | None:
    for name, (state, cure) in CAUTIONS.items():
        if name in a.traits & b.traits:
            return f"Both recordings are {state}, so strangers may pass for one speaker. {cure}"
        if name in a.traits | b.traits:
            which = "first" if name in a.traits else "second"
            return f"The {which} recording is {state}, so the answer may be wrong. {cure}"
    if (a.strangeness + b.strangeness) / 2 > 1:
        return f"The recordings are {UNFAMILIAR}, so strangers may pass for one speaker. {ADAPT}"
    return None


def cautions_for(embeddings: Embeddings) -> list[str]:
    """A sentence for each kind of caution among many recordings."""
    found, cautions = oddities(usable := embeddings.usable()), []
    for name, (state, cure) in CAUTIONS.items():
        if ids := [key for key, each in zip(usable.ids, found, strict=True) if name in each.traits]:
            cautions.append(f"{_named(ids, len(found))} {state}, so answers may be wrong. {cure}")
    # Any audio has a few strange recordings.
    if not cautions and sum(each.strangeness for each in found) > len(found):
        cautions.append(f"The recordings are {UNFAMILIAR}, so strangers may pass for one speaker. {ADAPT}")
    return cautions


def _named(ids: Sequence[str], total: int) -> str:
    return f"{ids[0]} is" if len(ids) == 1 else f"{len(ids)} of {total} recordings ({examples(ids)}) are"
