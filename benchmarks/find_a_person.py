"""How often `bese search` puts first the one recording of 50 in which a person talks, for 10 s.

Usage: python benchmarks/find_a_person.py SPEECH RIRS WORK MODEL...
SPEECH is a LibriSpeech subset. Each person is enrolled alone, from two clean files of another chapter.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bese.corpora.conversations import Talker, converse, in_one_room, voices_in, write_conversation
from bese.formats.pipes import recognise
from bese.tasks.gallery import Gallery
from bese.tasks.search import search

RECORDINGS, GUESTS, GUEST_SECONDS, HOST_SECONDS = 50, 20, 10, (15, 10)


def chapter(utterance):
    return utterance.id.split("-")[1]


def write_archive(speech, rirs, work):
    """Returns each guest's recording, and the files to enrol them from. The other speakers fill all recordings."""
    random, voices, rooms = np.random.default_rng(0), voices_in(speech), sorted(rirs.rglob("*.wav"))
    guests = [name for name in sorted(voices) if chapter(voices[name][0]) != chapter(voices[name][-1])][:GUESTS]
    hosts = {name: Talker(voices[name]) for name in sorted(voices) if name not in guests}
    for number in range(RECORDINGS):
        talkers = {name: hosts[name] for name in random.choice(list(hosts), len(HOST_SECONDS), replace=False).tolist()}
        talkers |= {name: Talker(voices[name]) for name in guests[number : number + 1]}
        samples, turns = converse(talkers, [*HOST_SECONDS, GUEST_SECONDS][: len(talkers)], random)
        write_conversation(work, f"talk{number}", in_one_room(samples, rooms, random), turns)
    return {
        name: (f"talk{at}", [recognise(each.entry).path for each in voices[name][-2:]])
        for at, name in enumerate(guests)
    }


def main(speech, rirs, work, *models):
    logging.disable(logging.WARNING)
    guests = write_archive(speech, rirs, work)
    for model in models:
        first, others, seconds, pipeline = 0, 0, [], model
        with tempfile.TemporaryDirectory() as scratch:
            for name, (recording, files) in guests.items():
                gallery = Gallery(Path(scratch, name), pipeline)
                gallery.enrol(name, files)
                pipeline, start = gallery.pipeline, time.process_time()
                listed = [hit.recording for hit in search(gallery, work / "audio", work / "index")]
                seconds.append(time.process_time() - start)
                first, others = first + (listed[:1] == [recording]), others + len(set(listed) - {recording})
        print(
            f"{model}: first for {first} of {len(guests)} people, and {others / len(guests):.1f} other recordings "
            f"listed for each. The first search took {seconds[0]:.0f} CPU s, "
            f"and later ones {np.median(seconds[1:]):.2f} s.",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
