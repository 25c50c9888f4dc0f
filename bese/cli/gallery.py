"""bese enrol and gallery: keeping people to be named."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from bese.cli.parsing import (
    Commands,
    Parser,
    add_audio_options,
    add_channel_option,
    add_device_option,
    add_family_options,
    add_import_option,
    add_json_option,
    command,
    model_of,
    reading_of,
)
from bese.cli.paths import model_source, source
from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.tasks.gallery import Gallery

log = logging.getLogger(__name__)
NAMES_TAKEN = {"list": "", "remove": "NAME", "rename": "OLD NEW"}


def add_commands(commands: Commands) -> None:
    details = "The first enrolment makes the gallery, which remembers its model."
    parser = command(commands, "enrol", enrol, "add a person's recordings to a gallery", details)
    parser.add_argument("gallery", metavar="GALLERY", type=source, help="the gallery's file")
    parser.add_argument("name", metavar="NAME", nargs="?", help="any text")
    parser.add_argument("files", metavar="FILE", type=source, nargs="*", help="audio files of that person, or folders")
    everyone = "enrol everybody in a folder with a subfolder for each person, a data dir or embeddings"
    parser.add_argument("--from", dest="folder", metavar="DIR", type=source, help=everyone)
    add_model_option(parser, "model", "for a new gallery (default: starter), or where its model has moved to")
    add_family_options(parser)
    add_import_option(parser)
    add_channel_option(parser)
    add_device_option(parser)
    add_audio_options(parser)

    details = "`list` prints `NAME RECORDINGS SECONDS`. `remove` leaves no trace of the voice in the file."
    parser = command(commands, "gallery", manage, "list, remove or rename the people of a gallery", details)
    parser.add_argument("gallery", metavar="GALLERY", type=source, help="the gallery's file")
    parser.add_argument("action", metavar="ACTION", choices=NAMES_TAKEN, help="list, remove NAME or rename OLD NEW")
    parser.add_argument("names", metavar="NAME", nargs="*", help="as it was enrolled, or as `list` prints it")
    add_json_option(parser)


def add_model_option(parser: Parser, dest: str, summary: str) -> None:
    parser.add_argument("--model", dest=dest, metavar="MODEL", type=model_source, help=summary)


def gallery_of(args: argparse.Namespace, path: Path) -> "Gallery":
    from bese.tasks.gallery import Gallery

    if args.model is None and (args.family or args.sample_rate):
        raise BeseError(
            "--family and --sample-rate describe a model's file. Give that with --model, or leave them out."
        )
    return Gallery(path, None if args.model is None else model_of(args), args.device)


def enrol(args: argparse.Namespace) -> None:
    if not (args.files if args.folder is None else args.name is None):
        args.parser.error("give a NAME and at least one FILE, or else --from DIR")
    gallery = gallery_of(args, args.gallery)
    if args.folder is None:
        gallery._enrol(args.name, args.files, reading_of(args))
    else:
        gallery._enrol_from(args.folder, reading_of(args))


def manage(args: argparse.Namespace) -> None:
    from bese.formats.names import as_field
    from bese.formats.streams import write_output
    from bese.storage.gallery_file import GalleryFile

    if len(args.names) != len(NAMES_TAKEN[args.action].split()):
        usage = f"bese gallery GALLERY {args.action} {NAMES_TAKEN[args.action]}".rstrip()
        args.parser.error(f"expected `{usage}`; put a name with spaces in quotes")
    file = GalleryFile(args.gallery)
    people = file.people()
    if args.action == "list":
        rows = [{"name": name, "recordings": count, "seconds": round(seconds, 1)} for name, count, seconds in people]
        lines = (f"{as_field(name)} {count} {seconds:.1f}" for name, count, seconds in people)
        return write_output("-", [json.dumps(rows, ensure_ascii=False)] if args.json else lines, stdout=True)
    spellings = {as_field(name): name for name, _, _ in people} | {name: name for name, _, _ in people}
    name = spellings.get(args.names[0], args.names[0])
    if args.action == "remove":
        file.remove(name)
        log.info(f"{args.gallery}: removed {name!r}.")
    else:
        file.rename(name, args.names[1])
        log.info(f"{args.gallery}: {name!r} is now {args.names[1]!r}.")
