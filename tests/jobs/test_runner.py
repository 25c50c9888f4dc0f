import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RUNNER = [sys.executable, "-m", "bese", "run-jobs"]
AWKWARD = "a b; $(touch ran) `touch ran` 'q' \"d\" *"


def test_each_job_gets_its_number_and_arguments_stay_text(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = ["--mem", "4G", "--gpu", "1", "-V", "-pe", "smp", "2"]
    cli("run-jobs", *options, "JOB=1:3", "log/x.JOB.log", "printf", r"%s\n", "part.JOB", AWKWARD, "--help")
    for number in (1, 2, 3):
        assert Path(f"log/x.{number}.log").read_text().splitlines()[2:-1] == [f"part.{number}", AWKWARD, "--help"]
    assert os.listdir() == ["log"]


def test_limits_on_jobs_and_threads(tmp_path, cli):
    script = f"echo start $OMP_NUM_THREADS >> {tmp_path}/order; sleep 0.05; echo end >> {tmp_path}/order"
    cli("run-jobs", "--max-jobs-run", 1, "--num-threads=3", "JOB=1:2", tmp_path / "JOB.log", "sh", "-c", script)
    assert (tmp_path / "order").read_text() == "start 3\nend\n" * 2


def test_a_failed_job_shows_its_log(tmp_path, cli):
    printed = cli("run-jobs", "JOB=1:3", tmp_path / "JOB.log", "sh", "-c", "echo why JOB; test JOB != 2", status=1).err
    assert f"1 of 3 jobs failed; see {tmp_path}/2.log" in printed and "  why 2\n" in printed


def test_warnings_of_parallel_jobs_are_shown_once(tmp_path, cli):
    assert cli("run-jobs", "JOB=1:2", tmp_path / "JOB.log", "echo", "WARNING: mind").err == "WARNING: mind\n"


def test_a_single_job_is_echoed_and_gives_its_status(tmp_path, cli):
    printed = cli("run-jobs", tmp_path / "log", "sh", "-c", "echo out; echo err >&2; exit 3", status=3)
    assert printed.out == "out\n" and printed.err.startswith("err\n") and str(tmp_path / "log") in printed.err
    assert "no-such-program: cannot be run" in cli("run-jobs", tmp_path / "log", "no-such-program", status=127).err
    assert {"out", "err"} < set((tmp_path / "log.prev").read_text().splitlines())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["JOB=1:2", "x.log", "true"], "share one log"),
        (["JOB=2:1", "JOB.log", "true"], "from 1 to"),
        (["--max-jobs-run", "0", "x.log", "true"], "at least 1"),
        (["x.log"], "Usage"),
    ],
)
def test_bad_calls(cli, arguments, message):
    assert message in cli("run-jobs", *arguments, status=1).err


def test_a_terminal_gets_the_bar_and_the_log_plain_lines(tmp_path):
    ours, theirs = os.openpty()
    script = r"test -t 2 && printf '10%%\r20%%\r\033[Kdone\n' >&2"
    subprocess.run([*RUNNER, tmp_path / "log", "sh", "-c", script], stderr=theirs, cwd=ROOT, check=True)
    assert b"10%\r20%" in os.read(ours, 1000)
    assert (tmp_path / "log").read_bytes().split(b"\n")[2] == b"done"
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(("name", "status"), [("TERM", 143), ("INT", 130), ("USR1", 0)])
def test_signals_reach_the_job_and_it_is_waited_for(tmp_path, name, status):
    script = f"trap 'sleep 0.1; echo saved; exit' {name}; echo ready; for n in $(seq 400); do sleep 0.05; done"
    with subprocess.Popen([*RUNNER, tmp_path / "log", "sh", "-c", script], stdout=subprocess.PIPE, cwd=ROOT) as runner:
        assert runner.stdout.readline() == b"ready\n"
        runner.send_signal(getattr(signal, f"SIG{name}"))
        assert runner.wait(30) == status
    assert "saved" in (tmp_path / "log").read_text().splitlines()


@pytest.fixture
def script(tmp_path):
    (tmp_path / "step.sh").write_text(
        "#!/usr/bin/env bash\n# Does a step.\n#   Usage: step.sh\nset -euo pipefail\n# Not help.\n"
        f"stop_stage=7 exp=here fast=false\n. '{ROOT}/utils/parse_options.sh'\n"
        'printf "%s\\n" "$stop_stage" "$exp" "$fast" "$@"\n'
    )
    return lambda *arguments: subprocess.run(
        ["bash", "step.sh", *arguments], capture_output=True, text=True, cwd=tmp_path
    )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], ["7", "here", "false"]),
        (["--stop-stage", "6", "--fast", "data", "--exp"], ["6", "here", "true", "data", "--exp"]),
        (["--stop_stage", "-1", "--fast", "false", "--exp", ""], ["-1", "", "false"]),
        (["--stop-stage=3", "--exp=a=b", "--fast"], ["3", "a=b", "true"]),
        (["--exp", AWKWARD, "--", "--x"], ["7", AWKWARD, "false", "--x"]),
        (["--help"], ["Does a step.", "  Usage: step.sh"]),
    ],
)
def test_parse_options(script, tmp_path, arguments, expected):
    assert script(*arguments).stdout.splitlines() == expected
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--stop-stag", "1"], "unknown option --stop-stag"),
        (["--PATH", "x"], "unknown option --PATH"),
        (["--exp[$(touch ran)]", "x"], "unknown option"),
        (["--exp"], "--exp needs a value"),
        (["--exp", "--fast"], "--exp needs a value"),
        (["--fast=yes"], "true or false"),
        (["--stop-stage", "x[$(touch ran)]"], "takes a number"),
    ],
)
def test_parse_options_errors(script, tmp_path, arguments, message):
    result = script(*arguments)
    assert result.returncode == 2 and message in result.stderr
    assert not (tmp_path / "ran").exists()
