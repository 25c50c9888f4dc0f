"""bese verify, embed, info, calibrate and export: using a trained model."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bese import starter
from bese.cli.parsing import (
    Commands,
    Handler,
    Parser,
    add_device_option,
    add_family_options,
    add_pipe_option,
    command,
    positive_int,
    probability,
)
from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.api import Comparison, Embedding
    from bese.scoring.calibration import Calibration

log = logging.getLogger(__name__)
MODEL_HELP = "a final.pt or its folder, another toolkit's .onnx encoder, or `starter`"
STARTER_HELP = "Without MODEL, it is the starter model that comes with BESE."


def _begins_with_audio(words: list[str]) -> bool:
    """A model may have any name, so an existing file is judged by its content."""
    import zipfile

    from bese.corpora.recordings import AUDIO_SUFFIXES

    if not words or words[0].lower().endswith((".onnx", ".pt", ".pth")):
        return False
    first = Path(words[0])
    if first.is_file() and zipfile.is_zipfile(first):
        return False
    return first.is_file() or first.is_fifo() or (not first.is_dir() and first.suffix.lower() in AUDIO_SUFFIXES)


def add_commands(commands: Commands) -> None:
    def add(name: str, run: Handler, summary: str, details: str = "", prints: bool = True) -> Parser:
        parser = command(commands, name, run, summary, details)
        parser.add_argument("model", metavar="MODEL", type=Path, help=MODEL_HELP)
        add_family_options(parser)
        if prints:
            parser.add_argument("--json", action="store_true", help="print JSON")
        return parser

    details = f"A calibrated model also says if they are one speaker. {STARTER_HELP}"
    parser = add("verify", verify, "compare two recordings", details)
    parser.lacks_model = _begins_with_audio
    parser.add_argument("enrol", metavar="A", nargs="+", type=Path, help="audio file; several enrol one speaker")
    parser.add_argument("test", metavar="B", type=Path, help="audio file to compare with")
    parser.add_argument(
        "--p-target", metavar="P", type=probability, default=0.5, help="prior of one speaker (default: 0.5)"
    )
    parser.add_argument("--channel", metavar="N", type=positive_int, help="of every file, from 1 (default: their mean)")
    for side in "ab":
        parser.add_argument(f"--channel-{side}", metavar="N", type=positive_int, help=f"of {side.upper()} alone")
    add_device_option(parser, "cpu")

    details = f"`bese extract` does a whole data dir. {STARTER_HELP}"
    parser = add("embed", embed, "print the embedding of audio files", details)
    parser.lacks_model = _begins_with_audio
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="audio in any common format and rate")
    parser.add_argument("--channel", metavar="N", type=positive_int, help="from 1 (default: the mean of all)")
    add_device_option(parser, "cpu")

    parser = add("info", info, "describe a model: its features, networks, training and calibration", STARTER_HELP)
    parser.lacks_model = lambda words: not words
    parser.add_argument("--path", action="store_true", help="print only where its file is")

    details = "Use speakers that are in neither the training nor the test data. MODEL may also be a PLDA folder."
    parser = add("calibrate", calibrate, "teach a model to give likelihood ratios and decisions", details, False)
    parser.add_argument("data", metavar="DIR", type=Path, help="a data dir, or its embeddings from this model")
    parser.add_argument("trials", metavar="TRIALS", type=Path, help="labelled trials; hundreds of each kind suffice")
    parser.add_argument("--out", metavar="FILE", type=Path, help="write the calibrated model here (default: MODEL)")
    parser.add_argument("--method", choices=("cosine", "mls", "euclidean"), help="default: mls if there is a back end")
    parser.add_argument("--score-only", action="store_true", help="leave out duration and uncertainty")
    add_device_option(parser)
    add_pipe_option(parser)

    parser = add("export", export, "write one ONNX file from waveform to mean and variance", prints=False)
    parser.add_argument("out", metavar="ONNX_FILE", type=Path, help="file to write")


def _facts(embedding: "Embedding") -> dict[str, Any]:
    return {name: getattr(embedding, name) for name in ("seconds", "speech_seconds", "uncertainty", "problem")}


def _from_zero(channel: int | None) -> int | None:
    """The command line counts channels from 1, as sox and sph2pipe do."""
    return None if channel is None else channel - 1


def _side_line(name: str, embedding: "Embedding") -> str:
    uncertainty = "none (no back end)" if embedding.uncertainty is None else f"{embedding.uncertainty:.3g}"
    problem = f", {embedding.problem} to judge".replace("silent", "too silent") if embedding.problem else ""
    length = f"{embedding.seconds:.1f} s ({embedding.speech_seconds:.1f} s of speech)"
    return f"{name}: {length}, uncertainty {uncertainty}{problem}"


def _decision_line(result: "Comparison", calibrated: bool) -> str:
    if not calibrated:
        return "No decision: the model is not calibrated, so the score has no threshold. See `bese calibrate`."
    if result.llr is None:
        return "No decision: each side needs at least a second of audible speech."
    return (
        f"{'Same speaker' if result.same_speaker else 'Different speakers'}: probability of one speaker "
        f"{result.probability:.4f} at a prior of {result.p_target:g} (log-likelihood ratio {result.llr:.2f})"
    )


def verify(args: argparse.Namespace) -> None:
    from bese.api import load

    model = load(args.model, args.device, family=args.family, sample_rate=args.sample_rate)
    first, second = (_from_zero(own or args.channel) for own in (args.channel_a, args.channel_b))
    several = len(args.enrol) > 1
    enrolled = model.enrol(args.enrol, channel=first) if several else model.embed(args.enrol[0], channel=first)
    result = model.compare(enrolled, args.test, p_target=args.p_target, channel=second)
    names = [str(path) for path in args.enrol]
    if args.json:
        sides = {"a": {"files": names, **_facts(result.a)}, "b": {"files": [str(args.test)], **_facts(result.b)}}
        print(json.dumps({**vars(result), **sides, "calibrated": model.calibrated}))
        return
    print(_side_line(" + ".join(names), result.a))
    print(_side_line(str(args.test), result.b))
    print(
        f"Score: {result.score:.4f} by {result.method}" + f" (cosine {result.cosine:.4f})" * (result.method != "cosine")
    )
    print(_decision_line(result, model.calibrated))


def embed(args: argparse.Namespace) -> None:
    from bese.api import load

    model = load(args.model, args.device, family=args.family, sample_rate=args.sample_rate)
    embeddings = model.embed_many(args.files, channel=_from_zero(args.channel))
    vectors = [{name: getattr(each, name) for name in ("mean", "variance")} for each in embeddings]
    if args.json:
        rows = zip(args.files, embeddings, vectors, strict=True)
        print(json.dumps([{"file": str(path), **_facts(each), **both} for path, each, both in rows], default=_as_list))
        return
    for path, embedding, both in zip(args.files, embeddings, vectors, strict=True):
        print(_side_line(str(path), embedding))
        for name, vector in both.items():
            if vector is not None:
                print(f"  {name} [ {' '.join(f'{value:.6g}' for value in vector)} ]")


def _as_list(array: Any) -> Any:
    return array.tolist()


def info(args: argparse.Namespace) -> None:
    import yaml

    from bese.storage.adapted_file import open_model
    from bese.storage.model_file import existing_model

    if args.path:
        print(existing_model(args.model))
        return
    facts = open_model(args.model, args.family, args.sample_rate).facts()
    print(json.dumps(facts) if args.json else yaml.safe_dump(facts, sort_keys=False, default_flow_style=None).rstrip())


def calibrate(args: argparse.Namespace) -> None:
    from bese.scoring.plda_chain import is_plda
    from bese.trials.lists import read_trials

    read_trials(args.trials).both_classes()
    out, calibration = _calibrate_plda(args) if is_plda(args.model) else _calibrate_model(args)
    counts = f"{calibration.targets} target and {calibration.nontargets} nontarget trials"
    log.info(f"{out}: calibrated {calibration.method} on {counts}")


def _calibrate_model(args: argparse.Namespace) -> tuple[Path, "Calibration"]:
    from bese.adaptation.embedding import embeddings_of
    from bese.clips.clips import ReadPolicy
    from bese.scoring.calibration import fit_calibration
    from bese.storage.adapted_file import open_model
    from bese.storage.model_file import destination, is_onnx, model_path

    if is_onnx(args.model) and args.out is None:
        raise BeseError(f"{args.model}: an ONNX file cannot hold a calibration. Add --out model.pt.")
    out = args.out or model_path(args.model)
    if out.resolve() == starter.FILE.resolve():
        raise BeseError("The starter model is part of the package, and stays as it is. Add --out model.pt.")
    out = destination(out) if is_onnx(out) else out
    model = open_model(args.model, args.family, args.sample_rate)
    method = args.method or ("mls" if model.network.has_variance else "cosine")
    with embeddings_of(args.data, model, ReadPolicy(not args.no_pipes), args.device) as embeddings:
        calibration = fit_calibration(embeddings, args.trials, method, score_only=args.score_only)
    model.calibration = calibration.to_dict()
    model.save(out)
    return out, calibration


def _calibrate_plda(args: argparse.Namespace) -> tuple[Path, "Calibration"]:
    from bese.scoring.calibration import fit_calibration
    from bese.scoring.embeddings import Embeddings
    from bese.scoring.plda_chain import PldaChain
    from bese.scoring.scorer import Scorer

    if args.out or args.method:
        raise BeseError(f"{args.model}: a PLDA's calibration is stored beside it. Leave out --out and --method.")
    chain = PldaChain.load(args.model)
    calibration = fit_calibration(Embeddings(args.data), args.trials, "plda", Scorer(plda=chain), args.score_only)
    chain.save_calibration(calibration.to_dict())
    return chain.path, calibration


def export(args: argparse.Namespace) -> None:
    from bese.extraction.onnx_export import export_onnx
    from bese.storage.adapted_file import open_model
    from bese.storage.model_file import model_path

    if args.out.resolve() == model_path(args.model).resolve():
        raise BeseError(f"{args.out}: is the model itself. Name another file, such as model.onnx.")
    export_onnx(open_model(args.model, args.family, args.sample_rate), args.out)
    log.info(f"Wrote {args.out}")
