"""What diarizing and searching write, and how the guard knows an earlier output of each kind."""

import re
from pathlib import Path

from bese.outputs import Kind, first_lines, json_file, marked_file, marked_folder

JSON_FORMAT, DATA_DIR_MARK, TIMELINE_MARK = "bese-diarization", ".diarized", "BESE timeline"
ARCHIVE_MARK, ARCHIVE_MARK_AT = b"BESA", 68  # SQLite's application id
# Not the `spk00` or `SPEAKER_00` of corpora and other tools, so that a reference is never taken for our output.
LABEL = "voice{}"
_OUR_LINE = re.compile(r"SPEAKER \S+ 1 (\d+\.\d{3} ){2}<NA> <NA> (voice\d+ <NA>|\S+ [01]\.\d{4}) <NA>")


def is_our_rttm(path: Path) -> bool:
    return all(map(_OUR_LINE.fullmatch, first_lines(path) or [""]))


def is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(ARCHIVE_MARK_AT + len(ARCHIVE_MARK))[ARCHIVE_MARK_AT:] == ARCHIVE_MARK


_JSON = json_file("a diarization", JSON_FORMAT)
TURNS = Kind(_JSON.what, lambda path: _JSON.is_earlier_output(path) or is_our_rttm(path))
DATA_DIR = marked_folder(
    "a data dir of turns", ("*.scp", "segments", "text", "utt2*", "spk2*", "reco2*"), [DATA_DIR_MARK]
)
TIMELINE = marked_file("a timeline", TIMELINE_MARK.encode())
ARCHIVE = Kind("a search index", is_archive)
