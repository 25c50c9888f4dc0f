"""``bese download`` and ``bese prepare ...``: from published corpora to data dirs."""

import argparse

from bese.cli import kinds
from bese.cli.parsing import Commands, Handler, Parser, command
from bese.cli.paths import Output, source


def _download(args: argparse.Namespace) -> None:
    from bese.corpora.download import OPENSLR, download

    download(args.names, args.dir, args.mirror or OPENSLR)


def _folder(args: argparse.Namespace) -> None:
    from bese.corpora.folder import prepare_folder

    prepare_folder(args.corpus, args.out, args.speaker_level, args.skip_bad)


def _librispeech(args: argparse.Namespace) -> None:
    from bese.corpora.librispeech import prepare_librispeech

    prepare_librispeech(args.corpus, args.out, args.valid_speakers, args.skip_bad)


def _commonvoice(args: argparse.Namespace) -> None:
    from bese.corpora.commonvoice import prepare_commonvoice

    prepare_commonvoice(args.corpus, args.out, args.all_clips, args.skip_bad)


def _voxceleb1(args: argparse.Namespace) -> None:
    from bese.corpora.voxceleb import prepare_voxceleb1

    prepare_voxceleb1(args.corpus, args.out, args.valid_speakers, args.lists, args.test_only, args.skip_bad)


def _voxceleb2(args: argparse.Namespace) -> None:
    from bese.corpora.voxceleb import prepare_voxceleb2

    prepare_voxceleb2(args.corpus, args.out, args.valid_speakers, args.skip_bad)


def _musan(args: argparse.Namespace) -> None:
    from bese.corpora.noises import prepare_musan

    prepare_musan(args.corpus, args.out, args.skip_bad)


def _rirs(args: argparse.Namespace) -> None:
    from bese.corpora.noises import prepare_rirs

    prepare_rirs(args.corpus, args.out, args.skip_bad)


def _toy(args: argparse.Namespace) -> None:
    from bese.corpora.toy import prepare_toy

    prepare_toy(args.out, args.seed, args.faces)


def _whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, got {text!r}")
    return int(text)


def _number_or_auto(text: str) -> int | None:
    return None if text == "auto" else _whole_number(text)


def _corpus(
    corpora: Commands, name: str, run: Handler, summary: str, corpus: str, valid_speakers: int | None = None
) -> Parser:
    parser = command(corpora, name, run, summary)
    parser.add_argument("corpus", type=source, metavar=corpus)
    out = Output(kinds.DATA_DIRS if valid_speakers else kinds.DATA_DIR, may_be=("corpus", "lists"))
    parser.add_argument("out", type=out, metavar="OUT_ROOT" if valid_speakers else "DATA_DIR")
    parser.add_argument("--skip-bad", action="store_true", help="leave out and list unreadable files")
    if valid_speakers:
        auto = "; auto for dev-other, if it is there" if name == "librispeech" else ""
        parser.add_argument(
            "--valid-speakers",
            type=_number_or_auto if auto else _whole_number,
            default=valid_speakers,
            metavar="N",
            help=f"speakers held out of training as OUT_ROOT/valid; 0 for none{auto} (default: %(default)s)",
        )
    return parser


def add_commands(commands: Commands) -> None:
    details = "Downloads resume, and what is already in DIR is skipped. VoxCeleb is only looked for."
    parser = command(commands, "download", _download, "fetch open corpora from OpenSLR", details)
    names = "a LibriSpeech subset such as train-clean-100 or test-clean, musan, rirs, voxceleb1 or voxceleb2"
    parser.add_argument("names", nargs="+", metavar="NAME", help=names)
    parser.add_argument(
        "dir", type=Output(kinds.FOLDER), metavar="DIR", help="will hold LibriSpeech/, musan/ and RIRS_NOISES/"
    )
    parser.add_argument("--mirror", metavar="URL", help="in place of https://www.openslr.org/resources")

    group = commands.add_parser("prepare", help="make data dirs from a corpus or a folder of audio")
    corpora = group.add_subparsers(title="corpora", metavar="CORPUS", required=True)

    parser = _corpus(corpora, "folder", _folder, "make a data dir from any folder of audio", "AUDIO_DIR")
    parser.add_argument(
        "--speaker-level",
        type=_whole_number,
        default=1,
        metavar="N",
        help="the Nth folder below AUDIO_DIR names the speaker; 0 makes each file its own (default: %(default)s)",
    )
    _corpus(corpora, "librispeech", _librispeech, "make train, valid and test from LibriSpeech", "CORPUS_DIR", 20)
    summary = "make a data dir from a language of Common Voice, or from a folder of languages"
    parser = _corpus(corpora, "commonvoice", _commonvoice, summary, "CORPUS_DIR")
    parser.add_argument("--all-clips", action="store_true", help="also the clips that validated.tsv does not list")
    parser = _corpus(corpora, "voxceleb1", _voxceleb1, "make train, valid and test from VoxCeleb1", "CORPUS_DIR", 40)
    parser.add_argument("--lists", type=source, metavar="DIR", help="folder of the trial lists (default: CORPUS_DIR)")
    parser.add_argument("--test-only", action="store_true", help="write only test, and test_all for the E and H lists")
    _corpus(corpora, "voxceleb2", _voxceleb2, "make train and valid from VoxCeleb2 dev", "CORPUS_DIR", 40)
    _corpus(corpora, "musan", _musan, "make a data dir of noise, music and speech", "MUSAN_DIR")
    _corpus(corpora, "rirs", _rirs, "make a data dir of simulated small and medium rooms", "RIRS_NOISES_DIR")

    parser = command(corpora, "toy", _toy, "synthesise a small corpus as OUT_ROOT/{audio,train,valid,test}")
    parser.add_argument("out", type=Output(kinds.DATA_DIRS), metavar="OUT_ROOT")
    parser.add_argument("--seed", type=_whole_number, default=0, help="another seed gives other voices")
    parser.add_argument("--faces", action="store_true", help="also draw a face track for each training file, in video/")
