"""VoxCeleb1-O's trial lists, which go by several names and come in two spellings."""

import re
from pathlib import Path

from bese.corpora.recordings import Trial, path_id, read_published_trials
from bese.errors import BeseError, examples
from bese.formats.text import read_lines

# What a list is taken for when its length does not tell. Kaldi's two are both the original: its v2 is the spelling.
O_LISTS = {
    "veri_test.txt": "trials",
    "veri_test2.txt": "trials_clean",
    "voxceleb1_test_v2.txt": "trials",
    "voxceleb1_test.txt": "trials",
}
PUBLISHED_LENGTHS = {37_720: "trials", 37_611: "trials_clean"}
# Eartha_Kitt/x6uYqmx31kE_0000001.wav, now id10270/x6uYqmx31kE/00001.wav
_FIRST_EDITION = re.compile(r"[^/]+/([\w-]{11})_(\d{7})\.wav")


def find_o_lists(folder: Path) -> dict[str, Path]:
    """The original list as ``trials`` and the cleaned one as ``trials_clean``, whichever are there."""
    found: dict[str, Path] = {}
    for name, usual in O_LISTS.items():
        for path in (*folder.glob(name), *sorted(folder.glob(f"*/{name}"))):
            found.setdefault(PUBLISHED_LENGTHS.get(sum(1 for _ in read_lines(path)), usual), path)
    return dict(sorted(found.items()))


def read_list(path: Path, speakers: list[Path]) -> list[Trial]:
    """``speakers`` are the corpus's folders, in which a first-edition name is found by its video."""
    first = next((line.split() for _, line in read_lines(path)), [""])
    if not _FIRST_EDITION.fullmatch(first[-1]):
        return read_published_trials(path)
    owners: dict[str, set[str]] = {}
    for speaker in speakers:
        for video in speaker.iterdir():
            owners.setdefault(video.name, set()).add(speaker.name)
    names = {
        name: found
        for _, line in read_lines(path)
        for name in line.split()[1:]
        if (found := _FIRST_EDITION.fullmatch(name))
    }
    # Two people may share a video, so a person is the speaker who has all of theirs.
    people: dict[str, set[str]] = {}
    for name, found in names.items():
        person, holders = name.partition("/")[0], owners.get(found[1], set())
        people[person] = people.get(person, holders) & holders
    if unknown := sorted(person for person, holders in people.items() if len(holders) != 1):
        raise BeseError(
            f"{path}: names files as VoxCeleb1's first edition did, and no one speaker here has the videos of "
            f"{examples(unknown)}. Unpack the whole test part, or put veri_test.txt, the same trials, beside it."
        )
    ids = {
        path_id(name.split("/")): f"{min(people[name.partition('/')[0]])}-{found[1]}-{int(found[2]):05}"
        for name, found in names.items()
    }
    return [(ids.get(one, one), ids.get(other, other), label) for one, other, label in read_published_trials(path)]
