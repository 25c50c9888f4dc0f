"""The recipe that ships in the package: running it where it is, or writing a copy to edit."""

import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from bese.conf_files import SHIPPED
from bese.errors import BeseError, examples
from bese.files import atomic_path

PARTS = ("run.sh", "cmd.sh", "path.sh", "conf", "steps", "utils", "local")


def _command_folder() -> str:
    """Where this installation's `bese` is, since the scripts call it by name."""
    called = Path(sys.argv[0])
    return os.path.abspath(called.parent) if called.name == "bese" else sysconfig.get_path("scripts")


def run_recipe(arguments: Sequence[str], script: Path = SHIPPED / "run.sh") -> NoReturn:
    """Become the recipe, so that signals reach it."""
    if shutil.which("bash") is None:
        raise BeseError("The recipes need bash, which is not on PATH. Install it.")
    path = f"{_command_folder()}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    os.execvpe("bash", ["bash", str(script), *arguments], {**os.environ, "PATH": path})


def write_recipe(folder: Path) -> None:
    """Copies rather than links, so that the folder can be edited, moved and kept in version control."""
    sources = [path for part in PARTS for path in (SHIPPED / part, *sorted(SHIPPED.glob(f"{part}/*")))]
    files = {folder / path.relative_to(SHIPPED): path for path in sources if path.is_file()}
    files.pop(folder / "utils/install.sh")  # it serves a checkout
    if existing := [path for path in files if os.path.lexists(path)]:
        raise BeseError(f"{folder}: already has {examples(existing)}. Name a new folder; nothing was written.")
    for target, source in files.items():
        content = source.read_bytes()
        if target == folder / "path.sh":
            content = content.replace(b"bese_bin=''", os.fsencode(f"bese_bin={shlex.quote(_command_folder())}"))
        with atomic_path(target) as partial:
            partial.write_bytes(content)
            if content.startswith(b"#!"):
                partial.chmod(partial.stat().st_mode | 0o111)


def split_recipe(words: Sequence[str]) -> tuple[Path, Sequence[str]]:
    """The script and its options. Options alone go to ./run.sh, or else to the shipped recipe."""
    if words and not words[0].startswith("-"):
        return Path(words[0]), words[1:]
    return Path("run.sh") if Path("run.sh").is_file() else SHIPPED / "run.sh", words
