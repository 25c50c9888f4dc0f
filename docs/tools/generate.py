"""Writes the manual's reference of commands, conf keys and the API from the code."""

import argparse
import sys
from pathlib import Path

import api_page
import commands_page
import conf_page

REFERENCE = Path(__file__).resolve().parents[1] / "reference"
PAGES = {"commands.md": commands_page.blocks, "conf.md": conf_page.blocks, "api.md": api_page.blocks}
NOTICE = "<!-- Written by docs/tools/generate.py. Change its sources, and run it again. -->"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a page is out of date")
    check = parser.parse_args().check
    stale = []
    for name, blocks in PAGES.items():
        page, text = REFERENCE / name, "\n\n".join([NOTICE, *filter(None, blocks())]) + "\n"
        if not check:
            page.write_text(text, "utf-8")
        elif not page.is_file() or page.read_text("utf-8") != text:
            stale.append(name)
    if stale:
        sys.exit(f"Out of date in {REFERENCE}: {', '.join(stale)}. Run `python docs/tools/generate.py`.")


if __name__ == "__main__":
    main()
