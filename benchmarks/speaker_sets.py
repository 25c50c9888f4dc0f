"""Writes OUT/DOMAIN/{adapt,valid,test}: data dirs that share no speaker, with 50 speakers to adapt on.

OUT/DOMAIN/host has the speakers of adapt, but one of them is in half of its recordings.

Usage: python benchmarks/speaker_sets.py CORPORA COMMON_VOICE OUT
CORPORA holds LibriSpeech/ and speechocean762/. COMMON_VOICE holds a folder for each language.
"""

import argparse
import csv
import random
from itertools import cycle, islice
from os.path import getsize
from pathlib import Path

from bese.cli.main import main as bese
from bese.formats.pipes import wav_scp_entry
from bese.formats.text import write_table

ADAPT_SPEAKERS = 50
# The starter was calibrated on these languages, and trained on the others.
UNTRAINED_LANGUAGES = ("ka", "hi", "ta", "th", "vi")


def by_folder(root, pattern, most):
    """Each speaker's files, evenly spaced so that they span its chapters."""
    speakers = {}
    for folder in sorted(root.iterdir()):
        files = sorted(folder.rglob(pattern))
        count = min(most, len(files))
        speakers[folder.name] = [files[at * len(files) // count] for at in range(count)]
    return speakers


def with_host(sets, files_of):
    """The host has the most files. If those are too few, they are repeated."""
    host = max((name for name, _ in sets["adapt"]), key=lambda name: len(files_of.get(name, ())))
    guests = [(name, files[:1]) for name, files in sets["adapt"] if name != host]
    return {**sets, "host": [*guests, (host, list(islice(cycle(files_of[host]), len(guests))))]}


def speechocean(root):
    """As egs/starter splits them: it trained on three of every five speakers, and was calibrated on 20 others."""
    speakers = list(by_folder(root / "WAVE", "*.WAV", 10).items())
    heard = [each for at, each in enumerate(speakers) if at % 5 < 3]
    sets = {
        "adapt": [(name, files[:7]) for at, (name, files) in enumerate(heard) if at % 3 < 2][:ADAPT_SPEAKERS],
        "valid": heard[2::3] + [each for at, each in enumerate(speakers) if at % 5 >= 3 and at % 25 < 10],
        "test": [each for at, each in enumerate(speakers) if at % 5 >= 3 and at % 25 >= 10],
    }
    return with_host(sets, dict(speakers))


def librispeech(root):
    def subset(name, most):
        return list(by_folder(root / name, "*.flac", most).items())

    clean = subset("train-clean-5", 2) + subset("dev-clean", 6)
    singles = [each for each in subset("train-clean-100", 1) if each[0] not in dict(clean)]
    sets = {
        "adapt": [(name, files[:4]) for name, files in clean[:ADAPT_SPEAKERS]],
        "valid": clean[ADAPT_SPEAKERS:] + subset("dev-other", 8) + singles[:30],
        "test": [(name, sorted(sorted(files, key=getsize)[:6])) for name, files in subset("test-clean", 8)],
    }
    return with_host(sets, dict(subset("dev-clean", ADAPT_SPEAKERS)))


def commonvoice(root):
    clips = {}
    for table in sorted(root.glob("*/validated.tsv")):
        with table.open(encoding="utf-8") as file:
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
                if (clip := table.parent / "clips" / row["path"]).is_file():
                    clips.setdefault(row["client_id"][:12], []).append(clip)
    clips = {f"{files[0].parts[-3]}_{name}": files for name, files in clips.items()}
    speakers = [(name, files[:4]) for name, files in clips.items()]
    random.Random(0).shuffle(speakers)
    untrained = [each for each in speakers if each[0].partition("_")[0] in UNTRAINED_LANGUAGES]
    others = [each for each in speakers if len(each[1]) == 4 and each not in untrained]
    sets = {"test": others[:110], "valid": untrained, "adapt": others[120:][:ADAPT_SPEAKERS]}
    return with_host(sets, clips)


def write_sets(folder, sets):
    for name, speakers in sets.items():
        files = {f"{speaker}-{at:02}": (speaker, file) for speaker, own in speakers for at, file in enumerate(own)}
        write_table(folder / name / "wav.scp", {key: wav_scp_entry(file.resolve()) for key, (_, file) in files.items()})
        write_table(folder / name / "utt2spk", {key: speaker for key, (speaker, _) in files.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("corpora", "common_voice", "out"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    write_sets(args.out / "speechocean", speechocean(args.corpora / "speechocean762"))
    write_sets(args.out / "commonvoice", commonvoice(args.common_voice))
    write_sets(args.out / "clean", librispeech(args.corpora / "LibriSpeech"))
    for name in ("adapt", "host", "valid", "test"):
        source, copy = (str(args.out / domain / name) for domain in ("clean", "telephone"))
        if bese(["degrade", "--both-sides", "telephone", source, copy]):
            raise SystemExit(1)


if __name__ == "__main__":
    main()
