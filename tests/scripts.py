"""Running the shell scripts: for real, or in a copy of the checkout whose `bese` only notes the heavy commands."""

import os
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests import tiny

# Like Kaldi's, it hands one string to a shell, prints nothing, and dies of any signal without passing it on.
SILENT_RUNNER = r"""#!/usr/bin/env bash
while [[ $1 = --* ]]; do shift 2; done
if [[ $1 = JOB=* ]]; then shift; fi
log=${1//JOB/1} line=''
for word in "${@:2}"; do
  if [[ $word = *' '* ]]; then line+="\"$word\" "; else line+="$word "; fi
done
mkdir -p "$(dirname "$log")"
echo "# $line" >"$log"
bash -c "( ${line//JOB/1} ) >>$log 2>&1; exit \$?" || exit 1
"""


def call(*words, cwd, status=0, env=None):
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=env, capture_output=True, text=True, check=False, timeout=600
    )
    printed = done.stdout + done.stderr
    assert done.returncode == status and "Traceback" not in printed, printed
    return printed


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if text.startswith("#!") else f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def wait_for(reached, process):
    while not reached():
        assert process.poll() is None
        time.sleep(0.02)


def copy_checkout(folder):
    """All that the scripts need. Without a .venv, it uses the `bese` on PATH."""
    for name in ("conf", "egs", "local", "steps", "utils"):
        ignore = shutil.ignore_patterns("data", "exp", "corpora")
        shutil.copytree(tiny.ROOT / name, folder / name, symlinks=True, ignore=ignore)
    for name in ("run.sh", "cmd.sh", "path.sh"):
        shutil.copy(tiny.ROOT / name, folder)
    return folder


def released(commit, tmp_path_factory):
    """A folder with that release, from git history."""
    folder, git = tmp_path_factory.getbasetemp() / commit, ["git", "-C", str(tiny.ROOT)]
    if not shutil.which("git") or subprocess.run([*git, "cat-file", "-e", commit], capture_output=True).returncode:
        pytest.skip("needs the git history")
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.run([*git, "archive", commit], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def empty_data(folder, *names):
    for name in ("train", *names):
        (folder / name).mkdir(parents=True)
        for file in ("wav.scp", "trials")[: 1 if name in ("train", "noise", "rirs") else 2]:
            (folder / name / file).touch()
    return folder


class Rehearsal:
    """``cases`` are arms of a shell `case` on the command's name, for those that should do something."""

    def __init__(self, folder, cases=""):
        self.root, self.folder, self.notes = copy_checkout(folder / "bese"), folder, folder / "calls"
        real = shlex.quote(shutil.which("bese"))
        script(
            folder / "bin/bese",
            f'case $1 in\n{cases}\nsubmit | find-conf | sweep) exec {real} "$@" ;;\n'
            f"*) (IFS='|'; echo \"$*\") >>{shlex.quote(str(self.notes))} ;;\nesac",
        )
        self.env = {**os.environ, "PATH": f"{folder / 'bin'}:{os.environ['PATH']}", "PYTHONPATH": str(tiny.ROOT)}
        self.env.pop("BESE_BIN", None)

    def __call__(self, path, *words, cwd=None, status=0):
        """The commands that it ran, each as a list of words."""
        self.notes.write_text("")
        self.printed = call(self.root / Path(path), *words, cwd=cwd or self.folder, status=status, env=self.env)
        return [line.split("|") for line in self.notes.read_text().splitlines()]
