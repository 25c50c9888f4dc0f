#!/usr/bin/env python3
"""Prints the paper's claims beside the runs that have finished. Usage: local/tabulate_claims.py <exp-dir>"""

import sys
from pathlib import Path

from bese.report.claims import write_claims

print(write_claims(Path(sys.argv[1])).read_text())
