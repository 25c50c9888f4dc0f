#!/usr/bin/env python3
"""Prints egs/adapt's results as one Markdown table. Usage: local/tabulate_adaptation.py <exp-dir> <domain>..."""

import json
import sys
from pathlib import Path

# The title, and the folder, method, norm and control under which stage 6 stored it.
ROWS = (
    ("Cosine", "encoder", "cosine", "none", None),
    ("Mean subtracted", "encoder", "cosine", "mean", None),
    ("S-norm", "encoder", "cosine", "asnorm", None),
    ("PLDA from clusters", "plda_clusters", "plda", "none", None),
    ("Adapted axes, cosine", ".", "cosine", "none", None),
    ("Adapted axes, one constant variance", ".", "mls", "none", "constant_variance"),
    ("**`bese adapt`**", ".", "mls", "none", None),
    ("PLDA from true labels", "plda_labels", "plda", "none", None),
)


def cell(domain: Path, folder: str, method: str, norm: str, control: str | None) -> str:
    path = domain / folder / "results.json"
    if not path.exists():
        sys.exit(f"{path} is missing. Run stage 6 first (--stage 6).")
    result = next(each for each in json.loads(path.read_text()) if (each["method"], each["norm"]) == (method, norm))
    figures = result["controls"][control] if control else result
    return f"{figures['eer']:.2f} / {figures['min_dcf']:.3f}"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    exp, domains = Path(sys.argv[1]), sys.argv[2:]
    table = [["EER % / minDCF", *domains], ["---"] * (len(domains) + 1)]
    table += [[title, *(cell(exp / domain, *place) for domain in domains)] for title, *place in ROWS]
    print("\n".join(f"| {' | '.join(row)} |" for row in table))
