"""The page of commands. It reads the parser's actions, since argparse's own text varies with terminal and Python."""

import argparse
from collections import Counter
from collections.abc import Iterator

from tables import codes, table

from bese.cli.main import build_parser

SHARED_FROM = 3  # an option of this many commands is described once
Row = tuple[str, str]


def visible_commands(parser: argparse.ArgumentParser) -> Iterator[tuple[argparse.ArgumentParser, str]]:
    """Each command that --help lists, with its summary. A group such as `bese data` gives its members."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            listed = {each.dest: each.help or "" for each in action._choices_actions if each.help != argparse.SUPPRESS}
            for name, summary in (listed or getattr(parser, "summaries", {})).items():
                yield from list(visible_commands(action.choices[name])) or [(action.choices[name], summary)]


def _arguments(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    return [each for each in parser._actions if each.dest != "help" and each.help != argparse.SUPPRESS]


def _spelling(action: argparse.Action) -> str:
    name = action.metavar or action.dest.upper()
    if isinstance(name, tuple):
        value = " ".join(name)
    else:
        forms = {0: "", "?": f"[{name}]", "*": f"[{name}...]", "+": f"{name}...", argparse.REMAINDER: "..."}
        value = forms.get(action.nargs, name)
    return f"{', '.join(action.option_strings)} {value}".strip()


def _row(action: argparse.Action) -> Row:
    choices = codes(choice for choice in action.choices or () if choice != "")
    return f"`{_spelling(action)}`", "; ".join(filter(None, [choices, (action.help or "") % vars(action)]))


def _shared_options(commands: list[argparse.ArgumentParser]) -> dict[str, Row]:
    """By flag. Where commands describe a flag differently, only the commonest description is shared."""
    counts = Counter(
        (each.option_strings[0], _row(each))
        for command in commands
        for each in _arguments(command)
        if each.option_strings
    )
    shared: dict[str, Row] = {}
    for (flag, row), count in counts.most_common():
        if count >= SHARED_FROM:
            shared.setdefault(flag, row)
    return shared


def _section(command: argparse.ArgumentParser, summary: str, shared: dict[str, Row]) -> Iterator[str]:
    positionals = [each for each in _arguments(command) if not each.option_strings]
    options = [each for each in _arguments(command) if each.option_strings]
    common = [each for each in options if shared.get(each.option_strings[0]) == _row(each)]
    usage = " ".join([command.prog, *map(_spelling, positionals), *map(_spelling, (o for o in options if o.required))])
    yield f"## {command.prog}"
    yield f"`{usage}`"
    yield " ".join((command.description or f"{summary[:1].upper()}{summary[1:]}.").split())
    rows = [_row(each) for each in (*positionals, *options) if each not in common]
    yield table(("Argument", "Meaning"), (row for row in rows if row[1] or row[0].startswith("`-")))
    if common:
        yield f"[Shared options](#shared-options): {codes(each.option_strings[0] for each in common)}."


def blocks() -> Iterator[str]:
    commands = list(visible_commands(build_parser()))
    shared = _shared_options([command for command, _ in commands])
    yield "# Commands"
    yield "`bese COMMAND --help` prints the same for one command."
    yield table(
        ("Command", "Does"),
        ((f"[`{each.prog}`](#{each.prog.replace(' ', '-')})", summary % {}) for each, summary in commands),
    )
    yield "## Shared options"
    yield table(("Option", "Meaning"), (shared[flag] for flag in sorted(shared)))
    for command, summary in commands:
        yield from _section(command, summary, shared)
