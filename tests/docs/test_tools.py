import argparse
import importlib

import pytest
import yaml

from tests import tiny


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(tiny.ROOT / "docs/tools")
    return importlib.import_module


def test_broken_links_are_found_and_good_ones_pass(tool, tmp_path):
    folder = tmp_path / "docs"
    folder.mkdir()
    (folder / "a.md").write_text("# The `run.sh` file\n## Twice\n## Twice\n```sh\n# comment\n[x](fenced.md)\n```\n")
    (folder / "b.md").write_text(
        "[1](a.md#the-runsh-file) [2](a.md#twice-1) [3](https://x.org/y.md) `[4](code.md)`\n"
        "[5](a.md#comment) [on two\nlines](gone.md) [7](#nowhere)\n"
    )
    (tmp_path / "run.sh").write_text(f"# See {folder.name}/a.md and {folder.name}/old.md.\n")
    found = tool("check_links").broken_links(tmp_path, [folder / "a.md", folder / "b.md", tmp_path / "run.sh"])
    assert [fault.replace("docs/", "") for fault in found] == [
        "b.md:2: a.md#comment: no such heading",
        "b.md:3: gone.md: no such file",
        "b.md:3: #nowhere: no such heading",
        "run.sh:1: old.md: no such file",
    ]


def test_keys_and_meanings_must_match(tool, tmp_path, monkeypatch):
    page = tool("conf_page")
    meanings = yaml.safe_load(page.MEANINGS.read_text("utf-8"))
    meanings["train"]["rate"] = meanings["train"].pop("lr")
    monkeypatch.setattr(page, "MEANINGS", tmp_path / "keys.yaml")
    page.MEANINGS.write_text(yaml.safe_dump(meanings))
    with pytest.raises(SystemExit, match=r"(?s)train\.lr has no meaning.*train\.rate is no key"):
        page.blocks()


def test_hidden_commands_are_left_out(tool):
    parser = argparse.ArgumentParser(prog="bese")
    commands = parser.add_subparsers()
    commands.add_parser("data", help="a group").add_subparsers().add_parser("fix", help="shown")
    commands.add_parser("unlisted")
    commands.add_parser("suppressed", help=argparse.SUPPRESS)
    assert [each.prog for each, _ in tool("commands_page").visible_commands(parser)] == ["bese data fix"]
