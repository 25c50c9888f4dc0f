"""bese score, metrics, compare and evaluate."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from bese.cli import kinds
from bese.cli.diarize import add_rttm_options, has_rttm, rttm_metrics
from bese.cli.parsing import Commands, add_json_option, command, positive_int, probability
from bese.cli.paths import Output, source
from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.scoring.scorer import Scorer
    from bese.tasks.measure import SpeakerTable

log = logging.getLogger(__name__)
METHODS = ("cosine", "mls", "euclidean", "plda")
NORMS = ("none", "mean", "asnorm")
EMBEDDINGS_HELP = "a folder with xvector.scp, that file, or `scp:FILE` or `ark:FILE`"
TRIALS_HELP = "trial list: `ENROL TEST target|nontarget`, `1|0 ENROL TEST` or `ENROL TEST`; keys are ids or paths"


def add_commands(commands: Commands) -> None:
    parser = command(commands, "score", score, "score a trial list", "Writes `ENROL TEST SCORE` in trial order.")
    parser.add_argument("embeddings", metavar="EMBEDDING_DIR", type=source, help=EMBEDDINGS_HELP)
    parser.add_argument("trials", metavar="TRIALS", type=source, help=TRIALS_HELP)
    parser.add_argument(
        "scores",
        metavar="SCORES",
        type=Output(kinds.SCORES, stdout=True),
        help="file to write, or - for standard output",
    )
    parser.add_argument(
        "--method", choices=METHODS, help="default: cosine; plda with --plda; the calibration's with --calibrated"
    )
    parser.add_argument("--norm", choices=NORMS, help="default: asnorm with --cohort, else none")
    _add_scorer_options(parser)
    parser.add_argument("--enrol-dir", metavar="DIR", type=source, help="embeddings of the first key of each trial")
    parser.add_argument(
        "--enrol-map", metavar="FILE", type=source, help="`SPEAKER UTTERANCE...` lines (default: the dir's spk2utt)"
    )
    parser.add_argument("--calibrated", action="store_true", help="write log-likelihood ratios (see `bese calibrate`)")

    parser = command(commands, "metrics", metrics, "compute EER, minDCF and Cllr from scores, or DER from RTTM")
    parser.add_argument(
        "scores", metavar="SCORES", type=source, help="`ENROL TEST SCORE` or another layout, or RTTM; - reads a pipe"
    )
    truth = "needed unless SCORES has labels; or the reference RTTM, a file or a folder"
    parser.add_argument("trials", metavar="TRIALS", type=source, nargs="?", help=truth)
    summary = "add the threshold that accepts this share of nontargets, and its misses"
    parser.add_argument("--false-accepts", metavar="RATE", type=probability, help=summary)
    add_rttm_options(parser)
    _add_prior_option(parser)
    speakers = parser.add_mutually_exclusive_group()
    speakers.add_argument("--utt2spk", metavar="FILE", type=source, help="add 95 %% intervals by resampling speakers")
    speakers.add_argument("--spk2utt", metavar="FILE", type=source, help="the same, from the inverse table")
    add_json_option(parser)

    details = "Prints B's EER and minDCF minus A's, with 95 % intervals from resampling the same speakers for both."
    parser = command(commands, "compare", compare, "tell whether two score files differ by more than chance", details)
    parser.add_argument("trials", metavar="TRIALS", type=source, help=TRIALS_HELP)
    parser.add_argument("a", metavar="SCORES_A", type=source, help="the scores to compare with")
    parser.add_argument("b", metavar="SCORES_B", type=source, help="another system's scores for the same trials")
    speakers = parser.add_mutually_exclusive_group()
    speakers.add_argument(
        "--utt2spk", metavar="FILE", type=source, help="the speakers (default: utt2spk beside TRIALS)"
    )
    speakers.add_argument("--spk2utt", metavar="FILE", type=source, help="the same, from the inverse table")
    parser.add_argument("--p-target", metavar="P", type=probability, help="prior of a target trial (default: 0.05)")
    add_json_option(parser)

    parser = command(
        commands,
        "evaluate",
        evaluate,
        "score and measure several trial lists (stage 6)",
        "Writes scores/, results.json and curves.json in EXP_DIR.",
    )
    parser.add_argument(
        "exp_dir",
        metavar="EXP_DIR",
        type=Output(kinds.RESULTS, may_be=("plda", "cohort")),
        help="the experiment's folder",
    )
    parser.add_argument(
        "--set",
        dest="sets",
        nargs=3,
        metavar=("NAME", "EMBEDDING_DIR", "TRIALS"),
        action="append",
        required=True,
        help="one trial list; repeat for more",
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="default: cosine mls, and plda with --plda")
    parser.add_argument("--norms", nargs="+", choices=NORMS, help="default: all with --cohort, else none")
    _add_scorer_options(parser)
    _add_prior_option(parser)


def _add_scorer_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plda", metavar="DIR", type=source, help="folder with Kaldi's plda, mean.vec and transform.mat"
    )
    parser.add_argument(
        "--cohort", metavar="DIR", type=source, help="embeddings of unlabelled speech to normalise with"
    )
    parser.add_argument(
        "--cohort-size", metavar="N", type=positive_int, default=5000, help="most utterances used (default: 5000)"
    )
    parser.add_argument(
        "--top-n", metavar="N", type=positive_int, default=300, help="nearest cohort scores in S-norm (default: 300)"
    )
    parser.add_argument("--no-prior", action="store_true", help="MLS as the bare likelihood, without the model's prior")


def _add_prior_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--p-target",
        metavar="P",
        type=probability,
        nargs="+",
        action="extend",
        help="prior of a target trial in the DCF; one or more (default: 0.05)",
    )


def _scorer(args: argparse.Namespace, norms: list[str]) -> "Scorer":
    from bese.tasks.score import open_scorer

    if (normalising := set(norms) != {"none"}) and args.cohort is None:
        raise BeseError("Normalisation needs a cohort. Add --cohort with embeddings of the training data.")
    return open_scorer(args.plda, args.cohort if normalising else None, args.cohort_size, args.top_n, not args.no_prior)


def _speaker_table(args: argparse.Namespace) -> "SpeakerTable | None":
    from bese.tasks.measure import SpeakerTable

    return SpeakerTable(path, args.spk2utt is not None) if (path := args.utt2spk or args.spk2utt) else None


def _one_pipe(*sources: Path | None) -> None:
    if sum(str(each) == "-" or str(each).endswith(":-") for each in sources) > 1:
        raise BeseError("Only one input can come from standard input (`-`). Put the other in a file.")


def score(args: argparse.Namespace) -> None:
    from bese.embeddings.stored import StoredEmbeddings
    from bese.formats.streams import is_dash
    from bese.tasks.score import score_trials
    from bese.trials.lists import read_trials
    from bese.trials.scores import write_scores

    _one_pipe(args.embeddings, args.trials, args.enrol_dir, args.cohort)
    if args.plda and args.method not in (None, "plda"):
        raise BeseError(f"--plda is not used by --method {args.method}. Leave one of them out.")
    norm = args.norm or ("asnorm" if args.cohort else "none")
    scorer, embeddings, trials = (
        _scorer(args, [norm]),
        StoredEmbeddings(args.embeddings),
        read_trials(args.trials, stdin=True),
    )
    enrolment = args.enrol_dir and StoredEmbeddings(args.enrol_dir), args.enrol_map
    trials, scores = score_trials(embeddings, trials, scorer, args.method, norm, args.calibrated, *enrolment)
    write_scores(args.scores, trials, scores, stdout=True)
    if not is_dash(args.scores):
        log.info(f"Wrote {len(scores)} scores to {args.scores}")


def metrics(args: argparse.Namespace) -> None:
    from bese.scoring.summary import describe
    from bese.tasks.measure import measure_file

    _one_pipe(args.scores, args.trials)
    if has_rttm(args):
        return rttm_metrics(args)
    result = measure_file(args.scores, args.trials, args.p_target, _speaker_table(args), args.false_accepts)
    print(json.dumps(result, indent=2) if args.json else describe(result))


def compare(args: argparse.Namespace) -> None:
    from bese.scoring.summary import describe_difference
    from bese.tasks.measure import compare_systems

    _one_pipe(args.trials, args.a, args.b)
    result = compare_systems(args.trials, args.a, args.b, args.p_target, _speaker_table(args))
    print(json.dumps(result, indent=2) if args.json else describe_difference(result))


def evaluate(args: argparse.Namespace) -> None:
    from bese.scoring.metrics import P_TARGET
    from bese.scoring.summary import tabulate
    from bese.tasks import evaluate as task

    norms = args.norms or list(NORMS if args.cohort else NORMS[:1])
    sets = [(name, Path(folder), Path(trials)) for name, folder, trials in args.sets]
    scorer = _scorer(args, norms)
    methods = args.methods or ["cosine", "mls", *(["plda"] if args.plda else [])]
    if results := task.evaluate(args.exp_dir, sets, scorer, methods, norms, args.p_target or [P_TARGET]):
        print(tabulate(results))
