"""No command replaces a user's file."""

import argparse
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bese
from bese import files
from bese.cli.main import GROUPS, build_parser
from bese.cli.paths import Output, model_source, source
from tests import graphs
from tests.spoken import spoken

# These write nothing, change their argument in place by design, or hand their words to another command.
WITHOUT_OUTPUT = {
    *("verify", "embed", "info", "models", "metrics", "compare", "doctor", "find-conf", "run", "run-jobs", "submit"),
    *("data validate", "data fix", "data durations", "data overlap"),
    *("enrol", "gallery"),  # a gallery is only added to, and refuses a file that is not one
}
CALLED_BY_STEPS = {"fbank", "vad", "pack", "faces", "probe", "find-conf", "run-jobs", "submit"}


def commands(parser=None, name=""):
    parser = parser or build_parser()
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    if not groups:
        yield name.strip(), parser
    for group in groups:
        for word, below in group.choices.items():
            yield from commands(below, f"{name} {word}")


def outputs():
    for name, parser in commands():
        for action in parser._actions:
            if isinstance(action.type, Output) and action.type.kind.files != (".keep",):
                yield pytest.param(name, parser, action, id=f"{name} {action.dest}")


def test_every_path_is_declared_and_every_command_says_what_it_writes():
    for name, parser in commands():
        assert not [action.dest for action in parser._actions if action.type is Path], name
        writes = any(isinstance(action.type, Output) for action in parser._actions)
        assert writes != (name in WITHOUT_OUTPUT or name.startswith("gallery ")), name
        assert not writes or parser.get_default("parser") is parser, name


def test_help_lists_every_command_but_those_of_the_steps():
    parser, names = build_parser(), {name.split()[0] for name, _ in commands()}
    listed = {line.split()[0] for line in parser.format_help().partition("\nUse:")[2].splitlines() if line[:2] == "  "}
    assert listed == names - CALLED_BY_STEPS and all(f"\n{title}:\n" in parser.format_help() for title in GROUPS)
    for name, each in commands():
        assert not each.add_help or len((each.description or "").split()) > 2, name


def words_for(name, parser, output, target):
    """A whole command line, whose inputs do not exist: the guard must speak before any work does."""
    words = name.split()
    for action in parser._actions:
        if action is output or action.required or (not action.option_strings and action.dest == "model"):
            value = "absent.pt" if action.type is model_source else "absent" if action.type is source else "1"
            value = target if action is output else next(iter(action.choices or [value]))
            words += [*action.option_strings[:1], *[value] * (action.nargs if isinstance(action.nargs, int) else 1)]
    return words


@pytest.mark.parametrize(("name", "parser", "output"), list(outputs()))
def test_a_users_file_is_refused_before_the_work(cli, tmp_path, monkeypatch, name, parser, output):
    monkeypatch.chdir(tmp_path)
    patterns = output.type.kind.files
    precious = tmp_path / "mine" / patterns[0].replace("*/", "a/").replace("*", "") if patterns else tmp_path / "mine"
    precious.parent.mkdir(parents=True, exist_ok=True)
    precious.write_text("my notes\n")
    assert "--force" in cli(*words_for(name, parser, output, "mine"), status=1).err
    assert precious.read_text() == "my notes\n"
    assert "cannot be written" in cli(*words_for(name, parser, output, f"{precious}/below.pt"), status=1).err


def test_an_input_is_never_replaced_and_an_earlier_output_is(cli, speech, tmp_path):
    model, audio = graphs.write(tmp_path / "m.onnx", "wespeaker"), shutil.copytree(speech / "audio", tmp_path / "audio")
    trials, scores = Path(shutil.copy(speech / "trials", tmp_path)), tmp_path / "scores"
    cli("extract", model, speech, embeddings := tmp_path / "e")
    os.link(trials, tmp_path / "link")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for words in (
        ("cluster", model, audio / "s0-0.wav", audio / "s0-0.wav"),
        ("cluster", model, audio, audio / "s0-1.wav"),
        ("adapt", model, audio, audio / "s0-1.wav"),
        ("calibrate", model, embeddings, trials, "--out", trials),
        ("score", embeddings, trials, tmp_path / "link"),
        ("score", f"scp:{embeddings}/xvector.scp", trials, embeddings / "xvector.scp"),
        ("export", model, model),
    ):
        assert "input" in cli(*words, "--force", status=1).err
    assert "device" in cli("score", embeddings, trials, os.devnull, "--force", status=1).err
    assert before == {path: path.read_bytes() for path in before}

    scores.write_text("a b 1\nb c 0\n")  # a trial list, though its last column is numbers
    cli("score", embeddings, trials, scores, status=1)
    for options in (["--force"], []):
        cli("score", embeddings, trials, scores, *options)
    assert len(scores.read_text().splitlines()) == len(trials.read_text().splitlines())
    scores.write_text("")
    cli("score", embeddings, trials, scores)


def test_saving_from_python(tmp_path):
    model, path = bese.load(graphs.write(tmp_path / "m.onnx", "wespeaker")), tmp_path / "notes.pt"
    for thing in (model, model.embed(spoken(0, 0), 16000)):
        path.write_text("my notes")
        with pytest.raises(bese.BeseError, match="force=True"):
            thing.save(path)
        assert path.read_text() == "my notes"
        thing.save(path, force=True)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(thing.save, [path] * 16))
    with pytest.raises(bese.BeseError, match="stays as it is"):
        model.save(bese.starter.FILE, force=True)


def test_what_a_killed_writer_left_goes_with_the_next_one(tmp_path):
    path = tmp_path / "a[1].pt"
    program = "import os, sys, pathlib, bese.files as f\n"
    program += "with f.atomic_path(pathlib.Path(sys.argv[1])) as partial: partial.touch(); os._exit(0)"
    subprocess.run([sys.executable, "-c", program, path], check=True)
    [abandoned] = tmp_path.glob(".*.partial")
    with files.atomic_path(path) as living:
        living.touch()
        files.remove_abandoned(path)
        assert living.exists() and not abandoned.exists()
