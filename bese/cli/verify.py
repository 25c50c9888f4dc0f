"""bese verify, embed and calibrate."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bese import starter
from bese.cli import kinds
from bese.cli.parsing import (
    Commands,
    add_channel_option,
    add_device_option,
    add_json_option,
    add_model,
    add_pipe_option,
    command,
    finite_float,
    model_of,
    positive_int,
    probability,
    reading_of,
)
from bese.cli.paths import Output, source
from bese.errors import BeseError
from bese.model_paths import destination, is_model_file, is_onnx, model_path
from bese.outputs import check_output

if TYPE_CHECKING:
    from bese.embeddings.one import Embedding
    from bese.tasks.verify import Comparison

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    details = "An adapted or calibrated model also decides whether they are of one speaker."
    parser = command(commands, "verify", verify, "compare two recordings", details)
    add_model(parser)
    parser.add_argument("enrol", metavar="A", nargs="+", type=source, help="audio file; several enrol one speaker")
    parser.add_argument("test", metavar="B", type=source, help="audio file to compare with")
    parser.add_argument(
        "--p-target", metavar="P", type=probability, default=0.5, help="prior of one speaker (default: 0.5)"
    )
    deciding = parser.add_mutually_exclusive_group()
    rate = "the share of strangers to accept, such as 0.01 (default: the model's own)"
    deciding.add_argument("--false-accepts", metavar="RATE", type=probability, help=rate)
    deciding.add_argument("--threshold", metavar="SCORE", type=finite_float, help="accept from this score up")
    add_channel_option(parser)
    for side in "ab":
        parser.add_argument(f"--channel-{side}", metavar="N", type=positive_int, help=f"of {side.upper()} alone")
    add_json_option(parser)
    add_device_option(parser, "cpu")

    parser = command(commands, "embed", embed, "print the embedding of audio files", "`bese extract` does a data dir.")
    add_model(parser)
    parser.add_argument("files", metavar="FILE", nargs="+", type=source, help="audio in any common format and rate")
    add_channel_option(parser)
    add_json_option(parser)
    add_device_option(parser, "cpu")

    details = "Use speakers that are in neither the training nor the test data. MODEL may also be a PLDA folder."
    parser = command(commands, "calibrate", calibrate, "teach a model to give likelihood ratios", details)
    add_model(parser)
    parser.add_argument("data", metavar="DIR", type=source, help="a data dir, or its embeddings from this model")
    parser.add_argument("trials", metavar="TRIALS", type=source, help="labelled trials; hundreds of each kind suffice")
    out = Output(kinds.MODEL_FILE, may_be=("model",))
    parser.add_argument("--out", metavar="FILE", type=out, help="write the calibrated model here (default: MODEL)")
    parser.add_argument("--method", choices=("cosine", "mls", "euclidean"), help="default: mls if there is a back end")
    parser.add_argument("--score-only", action="store_true", help="leave out duration and uncertainty")
    rate = "decide so as to accept this share of strangers (default: by the likelihood ratio)"
    parser.add_argument("--false-accepts", metavar="RATE", type=probability, help=rate)
    add_device_option(parser)
    add_pipe_option(parser)


def _facts(embedding: "Embedding") -> dict[str, Any]:
    return {
        name: getattr(embedding, name) for name in ("seconds", "speech_seconds", "uncertainty", "problem", "traits")
    }


def _side_line(name: str, embedding: "Embedding") -> str:
    uncertainty = "none (no back end)" if embedding.uncertainty is None else f"{embedding.uncertainty:.3g}"
    problem = f", {embedding.problem} to judge".replace("silent", "too silent") if embedding.problem else ""
    length = f"{embedding.seconds:.1f} s ({embedding.speech_seconds:.1f} s of speech)"
    return f"{name}: {length}, uncertainty {uncertainty}{problem}"


def _decision_line(result: "Comparison", has_threshold: bool) -> str:
    from bese.scoring.impostors import percent

    if has_threshold and (result.a.problem or result.b.problem):
        return "No decision: each side needs at least a second of audible speech."
    if result.same_speaker is None:
        return (
            "No decision: the model is not calibrated, so the score has no threshold. "
            "`bese adapt` sets one from unlabelled audio, and `bese calibrate` from labelled trials."
        )
    answer = "Same speaker" if result.same_speaker else "Different speakers"
    if result.threshold is None:
        odds = f"{result.probability:.4f} at a prior of {result.p_target:g} (log-likelihood ratio {result.llr:.2f})"
        return f"{answer}: probability of one speaker {odds}"
    reach = "" if result.false_accepts is None else f", which {percent(result.false_accepts)} of strangers reach"
    return f"{answer}: the threshold is {result.threshold:.4f}{reach}"


def verify(args: argparse.Namespace) -> None:
    from bese.tasks.sources import embedding_of
    from bese.tasks.verify import compare, enrol

    model, calibrated = (model := model_of(args)), model.calibration is not None
    parts = [embedding_of(file, model, reading_of(args, args.channel_a)) for file in args.enrol]
    test = embedding_of(args.test, model, reading_of(args, args.channel_b))
    deciding = args.p_target, args.false_accepts, args.threshold
    result = compare(model, enrol(model, parts) if len(parts) > 1 else parts[0], test, *deciding)
    names = [str(path) for path in args.enrol]
    if args.json:
        sides = {"a": {"files": names, **_facts(result.a)}, "b": {"files": [str(args.test)], **_facts(result.b)}}
        print(json.dumps({**vars(result), **sides, "calibrated": calibrated}))
        return
    thresholds = model.calibration, model.operating_point, args.false_accepts, args.threshold
    print(_side_line(" + ".join(names), result.a))
    print(_side_line(str(args.test), result.b))
    print(
        f"Score: {result.score:.4f} by {result.method}" + f" (cosine {result.cosine:.4f})" * (result.method != "cosine")
    )
    print(_decision_line(result, any(each is not None for each in thresholds)))
    if result.caution:
        print(f"Caution: {result.caution}")


def embed(args: argparse.Namespace) -> None:
    from bese.tasks.sources import embedding_of

    model = model_of(args)
    embeddings = [embedding_of(file, model, reading_of(args)) for file in args.files]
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


def calibrate(args: argparse.Namespace) -> None:
    from bese.model.loading import save_model
    from bese.scoring.plda_chain import is_plda
    from bese.tasks import calibrate as task

    if is_plda(args.model):
        if args.out or args.method or args.false_accepts:
            raise BeseError(
                f"{args.model}: a PLDA's calibration is stored beside it. Leave out --out and --method, and "
                "--false-accepts."
            )
        return task.calibrate_plda(args.model, args.data, args.trials, args.score_only)
    out = _calibrated_path(args)
    settings = args.method, args.score_only, reading_of(args), args.false_accepts
    save_model(task.calibrate(model_of(args), args.data, args.trials, None, *settings), out)
    log.info(f"Wrote {out}")


def _calibrated_path(args: argparse.Namespace) -> Path:
    if args.out is not None:
        return destination(args.out) if is_onnx(args.out) else args.out
    if not is_model_file(args.model):
        raise BeseError(
            f"{args.model}: is not a BESE model file on this machine, so it cannot take the calibration. "
            "Add --out model.pt."
        )
    if (own := model_path(args.model)).resolve() == starter.FILE.resolve():
        raise BeseError("The starter model is part of the package, and stays as it is. Add --out model.pt.")
    if own.exists():
        check_output(own, kinds.MODEL_FILE)
    return own
