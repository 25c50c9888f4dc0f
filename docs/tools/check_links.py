"""Checks the relative links and anchors of all Markdown files, and the manual's pages that other files name."""

import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

FENCED = re.compile(r"^ *(```+|~~~+).*?^ *\1", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"`[^`\n]*`")
LINK = re.compile(r"(?:\]\(|^\[[^\]\n]+\]: +)(?![a-z]+:)([^)\s]+)", re.MULTILINE)
NAMED_PAGE = re.compile(r"(?<![\w/.-])(?:docs/[\w/.-]+|egs/\w+/README)\.md(?:#[\w-]+)?")
HEADING = re.compile(r"^#{1,6} +(.*?) *$", re.MULTILINE)


def _blank(pattern: re.Pattern[str], text: str) -> str:
    """Keeps the line numbers."""
    return pattern.sub(lambda match: "\n" * match[0].count("\n"), text)


def anchors(markdown: str) -> set[str]:
    """As GitHub makes them from headings. A repeated one gets a number."""
    titles = (re.sub(r"\]\([^)]*\)", "", title) for title in HEADING.findall(_blank(FENCED, markdown)))
    counts = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)
    return {f"{name}-{repeat}" if repeat else name for name, count in counts.items() for repeat in range(count)}


def _fault(link: str, file: Path, start: Path) -> str | None:
    path, _, anchor = unquote(link).partition("#")
    target = start / path if path else file
    if not target.exists():
        return "no such file"
    if anchor and target.suffix == ".md" and anchor not in anchors(target.read_text("utf-8")):
        return "no such heading"
    return None


def broken_links(root: Path, files: Iterable[Path]) -> Iterator[str]:
    for file in files:
        text = file.read_text("utf-8", "replace")
        if file.suffix == ".md":
            text, pattern, start = _blank(CODE, _blank(FENCED, text)), LINK, file.parent
        else:
            pattern, start = NAMED_PAGE, root
        for match in pattern.finditer(text):
            link = match[pattern.groups]
            if fault := _fault(link, file, start):
                line = text.count("\n", 0, match.start()) + 1
                yield f"{file.relative_to(root)}:{line}: {link}: {fault}"


def main() -> None:
    root = Path(__file__).resolve().parents[2]
    listed = subprocess.check_output(["git", "ls-files", "-z", "-co", "--exclude-standard"], cwd=root, text=True)
    files = (root / name for name in listed.split("\0"))
    if faults := list(broken_links(root, (file for file in files if file.is_file() and not file.is_symlink()))):
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
