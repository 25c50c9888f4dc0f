"""Sites' runners, by mocks that behave as Kaldi's do, and sharing GPUs."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from bese.jobs.gpus import visible_gpus
from tests.scripts import SILENT_RUNNER, Rehearsal, empty_data, script, wait_for

TRAINER = """train-front)
  trap 'echo asked >>events' USR1
  trap 'sleep 0.3; echo saved >>events; exit 143' TERM
  echo $$ >pid
  for _ in $(seq 1200); do sleep 0.05; done ;;"""
# It notes what Slurm would in exp/q, and ends the job as $ENDING says unless the job prints "done".
QUEUE = """mkdir -p exp/q exp/log; echo "Submitted batch job 41" >exp/q/train.log; echo >>submitted
shift; "$@" >exp/log/train.log; grep -q done exp/log/train.log && exit
echo "slurmstepd: error: *** JOB 41 ON n1 CANCELLED AT 2026-01-01T00:00:00$ENDING ***" >>exp/q/train.log; exit 1"""
ADVANCING = """mkdir -p saved; n=$(($(ls saved | wc -l) + 1))
[ $n -le "$1" ] && touch saved/extra-00000000$n.pt; [ $n -lt 3 ] || echo done"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def submit():
    """In a process of its own, since it adopts orphans."""

    def run(*words, status=0):
        done = subprocess.run(["bese", "submit", *words], capture_output=True, text=True, timeout=120)
        assert done.returncode == status, done.stderr
        return done

    return run


def test_signals_to_a_recipe_reach_the_trainer_below_kaldis_run_pl(tmp_path):
    rehearse = Rehearsal(tmp_path, TRAINER)
    script(tmp_path / "bin/run.pl", SILENT_RUNNER)
    command = [rehearse.root / "run.sh", "--data", empty_data(Path("data"), "test"), "--stage=3", "--pack=false"]
    with subprocess.Popen([*command, "--cmd", "run.pl"], env=rehearse.env) as recipe:
        wait_for(Path("pid").exists, recipe)
        recipe.send_signal(signal.SIGUSR1)
        wait_for(Path("events").exists, recipe)
        recipe.terminate()
    assert recipe.returncode == 143 and Path("events").read_text() == "asked\nsaved\n"
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


@pytest.mark.parametrize("runner", ["run.pl", "queue.pl", "slurm.pl"])
def test_the_eer_and_the_report_path_are_printed(tmp_path, runner):
    rehearse = Rehearsal(tmp_path, "evaluate) echo EER 1.5 ;; report) echo to/report.html ;;")
    script(tmp_path / "bin" / runner, SILENT_RUNNER)
    rehearse("steps/score.sh", "--cmd", f"{runner} --mem 4G", "exp", "--set", "a", "b", "c")
    assert rehearse.printed == "EER 1.5\n"
    rehearse("steps/report.sh", "--cmd", runner, "exp")
    assert rehearse.printed == "to/report.html\n"


def test_words_stay_text_in_their_shell(submit):
    script(Path("queue.pl"), SILENT_RUNNER)
    words = ["a b", "$(touch ran) `touch ran`", 'it\'s "x"; *', "é\\", ""]
    assert submit("./queue.pl", "log", "printf", r"%s\n", *words).stdout.split("\n") == [*words, ""]
    assert "unquoted" in submit("./queue.pl", "my exp/log", "true", status=1).stderr
    assert "path.sh" in submit("absent.pl", "log", "true", status=1).stderr
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("ending", "checkpoints", "status", "submissions"),
    [(" DUE TO TIME LIMIT", 3, 0, 3), (" DUE TO TIME LIMIT", 1, 1, 2), ("", 3, 1, 1)],
    ids=["to the end", "until it makes no progress", "not after scancel"],
)
def test_a_job_is_submitted_again(submit, monkeypatch, ending, checkpoints, status, submissions):
    monkeypatch.setenv("ENDING", ending)
    script(Path("slurm.pl"), QUEUE)
    script(Path("job"), ADVANCING)
    submit("--checkpoints=saved", "./slurm.pl", "exp/log/train.log", "./job", str(checkpoints), status=status)
    assert Path("submitted").read_text() == "\n" * submissions


def test_stopping_takes_the_job_out_of_the_queue(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    script(Path("slurm.pl"), "mkdir -p exp/q; echo 'Submitted batch job 41' >exp/q/x.log; touch queued; sleep 60")
    script(Path("scancel"), 'echo "$@" >cancelled')
    with subprocess.Popen(["bese", "submit", "slurm.pl", "JOB=1:2", "exp/log/x.JOB.log", "job"]) as process:
        wait_for(Path("queued").exists, process)
        process.terminate()
    assert process.returncode == 143 and Path("cancelled").read_text() == "41\n"


def test_jobs_take_turns_on_the_visible_gpus(cli, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 7")
    job = 'g=$CUDA_VISIBLE_DEVICES; echo "$g" >>used; mkdir "$g" && sleep 0.1 && rmdir "$g"'
    cli("run-jobs", "--gpu", 1, "JOB=1:5", "JOB.log", "sh", "-c", job)
    assert set(Path("used").read_text().split()) == {"5", "7"}
    for options, extra in ((["--gpu", 0], []), (["--gpu", 1], ["--device=cuda:1"])):
        cli("run-jobs", *options, "JOB=1:2", "JOB.log", "sh", "-c", 'test "$CUDA_VISIBLE_DEVICES" = "5, 7"', *extra)


def test_which_gpus_are_visible(tmp_path, monkeypatch):
    script(Path("nvidia-smi"), r"printf 'GPU 0: A (UUID: GPU-a)\nGPU 1: B (UUID: GPU-b)\n'")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert visible_gpus() == ["0", "1"]
    for value, names in (("", []), ("-1", []), ("GPU-b,0,-1,1", ["GPU-b", "0"])):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", value)
        assert visible_gpus() == names
