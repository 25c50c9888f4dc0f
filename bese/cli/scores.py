"""bese score, metrics, compare and evaluate."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from bese.cli.parsing import Commands, command, positive_int, probability
from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.scoring.scorer import Scorer

log = logging.getLogger(__name__)
METHODS = ("cosine", "mls", "euclidean", "plda")
NORMS = ("none", "mean", "asnorm")
EMBEDDINGS_HELP = "a folder with xvector.scp, that file, or `scp:FILE` or `ark:FILE`"
TRIALS_HELP = "trial list: `ENROL TEST target|nontarget`, `1|0 ENROL TEST` or `ENROL TEST`; keys are ids or paths"


def add_commands(commands: Commands) -> None:
    parser = command(commands, "score", score, "score a trial list", "Writes `ENROL TEST SCORE` in trial order.")
    parser.add_argument("embeddings", metavar="EMBEDDING_DIR", type=Path, help=EMBEDDINGS_HELP)
    parser.add_argument("trials", metavar="TRIALS", type=Path, help=TRIALS_HELP)
    parser.add_argument("scores", metavar="SCORES", type=Path, help="file to write, or - for standard output")
    parser.add_argument(
        "--method", choices=METHODS, help="default: cosine; plda with --plda; the calibration's with --calibrated"
    )
    parser.add_argument("--norm", choices=NORMS, help="default: asnorm with --cohort, else none")
    _add_scorer_options(parser)
    parser.add_argument("--enrol-dir", metavar="DIR", type=Path, help="embeddings of the first key of each trial")
    parser.add_argument(
        "--enrol-map", metavar="FILE", type=Path, help="`SPEAKER UTTERANCE...` lines (default: the dir's spk2utt)"
    )
    parser.add_argument("--calibrated", action="store_true", help="write log-likelihood ratios (see `bese calibrate`)")

    parser = command(commands, "metrics", metrics, "compute EER, minDCF and Cllr from a score file")
    parser.add_argument(
        "scores", metavar="SCORES", type=Path, help="`ENROL TEST SCORE` or another layout; - reads a pipe"
    )
    parser.add_argument("trials", metavar="TRIALS", type=Path, nargs="?", help="needed unless SCORES has labels")
    _add_prior_option(parser)
    speakers = parser.add_mutually_exclusive_group()
    speakers.add_argument("--utt2spk", metavar="FILE", type=Path, help="add 95 %% intervals by resampling speakers")
    speakers.add_argument("--spk2utt", metavar="FILE", type=Path, help="the same, from the inverse table")
    parser.add_argument("--json", action="store_true", help="print one JSON object")

    details = "Prints B's EER and minDCF minus A's, with 95 % intervals from resampling the same speakers for both."
    parser = command(commands, "compare", compare, "tell whether two score files differ by more than chance", details)
    parser.add_argument("trials", metavar="TRIALS", type=Path, help=TRIALS_HELP)
    parser.add_argument("a", metavar="SCORES_A", type=Path, help="the scores to compare with")
    parser.add_argument("b", metavar="SCORES_B", type=Path, help="another system's scores for the same trials")
    speakers = parser.add_mutually_exclusive_group()
    speakers.add_argument("--utt2spk", metavar="FILE", type=Path, help="the speakers (default: utt2spk beside TRIALS)")
    speakers.add_argument("--spk2utt", metavar="FILE", type=Path, help="the same, from the inverse table")
    parser.add_argument("--p-target", metavar="P", type=probability, help="prior of a target trial (default: 0.05)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")

    parser = command(
        commands,
        "evaluate",
        evaluate,
        "score and measure several trial lists (stage 6)",
        "Writes scores/, results.json and curves.json in EXP_DIR.",
    )
    parser.add_argument("exp_dir", metavar="EXP_DIR", type=Path, help="the experiment's folder")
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
    parser.add_argument("--plda", metavar="DIR", type=Path, help="folder with Kaldi's plda, mean.vec and transform.mat")
    parser.add_argument("--cohort", metavar="DIR", type=Path, help="embeddings of unlabelled speech to normalise with")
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
    from bese.scoring.embeddings import Embeddings
    from bese.scoring.plda_chain import PldaChain
    from bese.scoring.scorer import Scorer

    if args.top_n < 2:
        raise BeseError("--top-n 1 leaves S-norm no deviation to divide by. Use at least 2; hundreds are usual.")
    plda = None if args.plda is None else PldaChain.load(args.plda)
    if set(norms) == {"none"}:
        return Scorer(use_prior=not args.no_prior, plda=plda)
    if args.cohort is None:
        raise BeseError("Normalisation needs a cohort. Add --cohort with embeddings of the training data.")
    return Scorer(Embeddings(args.cohort, args.cohort_size), args.top_n, not args.no_prior, plda)


def _one_pipe(*sources: Path | None) -> None:
    if sum(str(source) == "-" or str(source).endswith(":-") for source in sources) > 1:
        raise BeseError("Only one input can come from standard input (`-`). Put the other in a file.")


def score(args: argparse.Namespace) -> None:
    from bese.formats.streams import is_dash
    from bese.scoring.calibration import calibrated_scores, stored_calibration
    from bese.scoring.embeddings import Embeddings
    from bese.scoring.sides import find_sides, with_ids
    from bese.trials.lists import read_trials
    from bese.trials.scores import write_scores

    _one_pipe(args.embeddings, args.trials, args.enrol_dir, args.cohort)
    if not is_dash(args.scores) and (args.scores.resolve() == args.trials.resolve() or args.scores.is_dir()):
        raise BeseError(f"{args.scores}: is the trial list or a folder. Name a file for the scores.")
    if args.plda and args.method not in (None, "plda"):
        raise BeseError(f"--plda is not used by --method {args.method}. Leave one of them out.")
    norm = args.norm or ("asnorm" if args.cohort else "none")
    scorer = _scorer(args, [norm])
    embeddings = Embeddings(args.embeddings)
    trials = read_trials(args.trials, stdin=True)
    enrol, test = find_sides(trials, embeddings, args.enrol_dir and Embeddings(args.enrol_dir), args.enrol_map)
    if args.calibrated:
        calibration = stored_calibration(embeddings, scorer.plda)
        if calibration is None and args.plda:
            raise BeseError(f"{args.plda}: has no calibration. Run `bese calibrate {args.plda} EMBEDDINGS TRIALS`.")
        if calibration is None:
            raise BeseError(f"{args.embeddings}: has no calibration. Run `bese calibrate`, then extract again.")
        if norm != "none" or args.no_prior or args.method not in (None, calibration.method):
            raise BeseError(
                f"{args.embeddings}: the calibration is for plain {calibration.method} scores. "
                "Use --calibrated without --method, --cohort, --norm and --no-prior."
            )
        scores = calibrated_scores(calibration, enrol, test, scorer)
    else:
        scores = scorer.score(enrol, test, args.method or ("plda" if args.plda else "cosine"), norm)
    if any(len(key.split()) > 1 for key in trials.keys):
        trials = with_ids(trials, enrol, test)  # Kaldi's form has no quoting
    write_scores(args.scores, trials, scores, stdout=True)
    if not is_dash(args.scores):
        log.info(f"Wrote {len(scores)} scores to {args.scores}")


def metrics(args: argparse.Namespace) -> None:
    from bese.formats.text import read_table
    from bese.scoring.embeddings import read_groups, speaker_of
    from bese.scoring.intervals import speaker_intervals, trial_speakers
    from bese.scoring.metrics import P_TARGET, all_metrics
    from bese.scoring.summary import describe
    from bese.trials.lists import read_trials
    from bese.trials.scores import join_scores, read_scores

    _one_pipe(args.scores, args.trials)
    scored = read_scores(args.scores, stdin=True)
    if args.trials is not None:
        scores, trials = join_scores(scored, read_trials(args.trials, stdin=True))
    elif scored.labels is not None:
        scores, trials = scored.values, scored.own_trials()
    else:
        raise BeseError(f"{scored.path}: has no labels. Give the trial list too: bese metrics SCORES TRIALS.")
    labels = trials.both_classes()
    result = {**all_metrics(scores, labels, args.p_target or [P_TARGET]), "trials": str(trials.path)}
    if source := args.utt2spk or args.spk2utt:
        utt2spk = read_table(source) if args.utt2spk else speaker_of(read_groups(source))
        if speakers := trial_speakers(trials, utt2spk, source):
            result |= speaker_intervals(scores, labels, speakers, result["p_target"])
    print(json.dumps(result, indent=2) if args.json else describe(result))


def compare(args: argparse.Namespace) -> None:
    from bese.formats.text import read_table
    from bese.scoring.embeddings import read_groups, speaker_of
    from bese.scoring.intervals import MIN_SPEAKERS, paired_difference, trial_speakers
    from bese.scoring.metrics import P_TARGET
    from bese.scoring.summary import describe_difference
    from bese.trials.lists import read_trials
    from bese.trials.scores import join_scores, read_scores

    _one_pipe(args.trials, args.a, args.b)
    trials = read_trials(args.trials, stdin=True)
    first, trials = join_scores(read_scores(args.a, stdin=True), trials)
    second, trials = join_scores(read_scores(args.b, stdin=True), trials)
    labels = trials.both_classes()
    source = args.utt2spk or args.spk2utt or args.trials.parent / "utt2spk"
    if not (args.utt2spk or args.spk2utt or source.is_file()):
        raise BeseError(f"{args.trials}: has no utt2spk beside it. Name the speakers with --utt2spk or --spk2utt.")
    speakers = trial_speakers(trials, speaker_of(read_groups(source)) if args.spk2utt else read_table(source), source)
    if speakers is None:
        raise BeseError(f"{source}: cannot be resampled. Give the trials' true speakers, {MIN_SPEAKERS} or more.")
    p_target = args.p_target or P_TARGET
    systems = paired_difference(first, second, labels, speakers, p_target)
    systems["a"]["scores"], systems["b"]["scores"] = str(args.a), str(args.b)
    count = len({*speakers[0].tolist(), *speakers[1].tolist()})
    result = {"trials": str(trials.path), "speakers": count, "p_target": p_target, **systems}
    print(json.dumps(result, indent=2) if args.json else describe_difference(result))


def evaluate(args: argparse.Namespace) -> None:
    from bese.scoring import evaluation
    from bese.scoring.metrics import P_TARGET
    from bese.scoring.summary import tabulate

    norms = args.norms or list(NORMS if args.cohort else NORMS[:1])
    sets = [(name, Path(folder), Path(trials)) for name, folder, trials in args.sets]
    scorer = _scorer(args, norms)
    methods = args.methods or ["cosine", "mls", *(["plda"] if args.plda else [])]
    if results := evaluation.evaluate(args.exp_dir, sets, scorer, methods, norms, args.p_target or [P_TARGET]):
        print(tabulate(results))
