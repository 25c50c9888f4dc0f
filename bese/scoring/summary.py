"""Metrics as text for a terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bese.scoring.controls import TITLES

Result = Mapping[str, Any]
FEWEST_FALSE_ACCEPTS = 30


def describe(result: Result) -> str:
    counts = result["counts"]
    lines = [
        f"Trials  {result['trials']} ({counts['target']} target, {counts['nontarget']} nontarget)",
        f"EER     {result['eer']:.3f} %{_interval(result, 'eer', 2)} at threshold {result['eer_threshold']:.6g}",
    ]
    for at, point in enumerate(result["operating_points"]):
        interval = _interval(result, "min_dcf", 3) if at == 0 else ""
        actual = f"actual {point['act_dcf']:.4f}"
        lines.append(f"minDCF  {point['min_dcf']:.4f}{interval} at P_target {point['p_target']:g} ({actual})")
    if point := result.get("at_false_accepts"):
        accepted = f"{point['false_accepts']:.3f} % of false accepts"
        lines.append(f"Misses  {point['misses']:.3f} % with {accepted}, at threshold {point['threshold']:.6g}")
        if point["rate"] * counts["nontarget"] < FEWEST_FALSE_ACCEPTS:
            needed = math.ceil(FEWEST_FALSE_ACCEPTS / point["rate"])
            lines.append(f"        That rests on few errors. This rate takes {needed:,} nontarget trials.")
    lines.append(f"Cllr    {result['cllr']:.4f} (minimum {result['min_cllr']:.4f})")
    if "eer_interval" in result:
        lines.append("Brackets hold 95 % intervals from resampling speakers.")
    lines.append("Cllr and actual DCF mean something only for calibrated scores (log-likelihood ratios).")
    return "\n".join(lines)


def describe_difference(result: Result) -> str:
    rows = [["", "EER %", f"minDCF (P_target {result['p_target']:g})", ""]]
    for name, title, sign in (("a", "A", ""), ("b", "B", ""), ("difference", "B - A", "+")):
        cells = (
            "{0:{form}} [{1:{form}}, {2:{form}}]".format(
                result[name][metric], *result[name][f"{metric}_interval"], form=f"{sign}.{digits}f"
            )
            for metric, digits in (("eer", 2), ("min_dcf", 3))
        )
        rows.append([title, *cells, result[name].get("scores", "")])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines.append(f"Brackets hold 95 % intervals from resampling the {result['speakers']} speakers, alike for A and B.")
    for metric, title in (("eer", "EER"), ("min_dcf", "minDCF")):
        low, high = result["difference"][f"{metric}_interval"]
        verdict = "B is better" if high < 0 else "A is better" if low > 0 else "these trials show no difference"
        lines.append(f"{title}: {verdict}.")
    return "\n".join(lines)


def euclidean_repeats_cosine(results: Sequence[Result]) -> bool:
    """Means of one length rank trials alike by both. ``results`` are of one list."""
    plain = {each["method"]: (each["eer"], each["min_dcf"]) for each in results if each["norm"] == "none"}
    if not {"cosine", "euclidean"} <= plain.keys():
        return False
    return all(math.isclose(*both, rel_tol=2e-3) for both in zip(plain["cosine"], plain["euclidean"], strict=True))


def tabulate(results: Sequence[Result]) -> str:
    """One table for each trial list."""
    blocks = []
    for name in dict.fromkeys(result["name"] for result in results):
        chosen = [result for result in results if result["name"] == name]
        if euclidean_repeats_cosine(chosen):
            chosen = [result for result in chosen if result["method"] != "euclidean"]
        counts = chosen[0]["counts"]
        priors = [f"minDCF (P_target {point['p_target']:g})" for point in chosen[0]["operating_points"]]
        rows = [["method", "norm", "EER %", *priors, "EER threshold", "min Cllr", "Cllr"], *map(_row, chosen)]
        if not any(row[-1] for row in rows[1:]):
            rows = [row[:-1] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        title = f"{name}: {chosen[0]['trials']} ({counts['target']} target, {counts['nontarget']} nontarget)"
        lines = [title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        lines += [
            f"  control: {TITLES[control]:<40} EER {figures['eer']:.3f} %, minDCF {figures['min_dcf']:.4f}"
            for result in chosen
            for control, figures in result.get("controls", {}).items()
        ]
        blocks.append("\n".join(lines))
    if any("eer_interval" in result for result in results):
        blocks.append("Brackets hold 95 % intervals from resampling speakers.")
    return "\n\n".join(blocks)


def _row(result: Result) -> list[str]:
    costs = [f"{point['min_dcf']:.4f}" for point in result["operating_points"]]
    costs[0] += _interval(result, "min_dcf", 3)
    return [
        result["method"],
        result["norm"],
        f"{result['eer']:.3f}{_interval(result, 'eer', 2)}",
        *costs,
        f"{result['eer_threshold']:.6g}",
        f"{result['min_cllr']:.4f}",
        f"{result['cllr']:.4f}" if result["norm"] == "calibrated" else "",
    ]


def _interval(result: Result, metric: str, digits: int) -> str:
    bounds = result.get(f"{metric}_interval")
    return f" [{bounds[0]:.{digits}f}, {bounds[1]:.{digits}f}]" if bounds else ""
