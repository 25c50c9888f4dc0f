"""Starting several ranks with torchrun."""

import logging
import os
import signal
import tempfile
from pathlib import Path

from bese.cores import usable_cores
from bese.errors import BeseError

STATUS_VARIABLE, LAUNCHER_VARIABLE = "BESE_STATUS_FILE", "BESE_LAUNCHER_PID"


def launch_ranks(argv: list[str], ranks: int, nodes: int, node_rank: int, address: str, port: int) -> int:
    """Run the same command once a rank, and return their exit status."""
    import psutil
    from torch.distributed import run as torchrun
    from torch.distributed.elastic.multiprocessing.api import SignalException
    from torch.distributed.elastic.multiprocessing.errors import ChildFailedError

    if not 0 <= node_rank < nodes:
        raise BeseError(f"--node-rank {node_rank} is not one of the {nodes} machines. Number them from 0.")

    def pass_on(number: int, _frame: object) -> None:
        for rank in psutil.Process().children():  # torchrun puts them in sessions of their own
            rank.send_signal(number)

    signal.signal(signal.SIGUSR1, pass_on)
    logging.getLogger("torch.distributed").setLevel(logging.CRITICAL)
    os.environ.setdefault("OMP_NUM_THREADS", str(max(1, usable_cores() // ranks)))
    where = [f"--nnodes={nodes}", f"--node-rank={node_rank}", f"--master-addr={address}", f"--master-port={port}"]
    alone = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    with tempfile.TemporaryDirectory() as scratch:
        status = Path(scratch) / "status"
        os.environ.update({STATUS_VARIABLE: str(status), LAUNCHER_VARIABLE: str(os.getpid())})
        try:
            torchrun.main([*(where if nodes > 1 else alone), f"--nproc-per-node={ranks}", "-m", "bese", *argv])
        except SignalException as stop:
            return 128 + int(stop.sigval)
        except ChildFailedError:
            raise BeseError("A rank failed; its message is above. The same command resumes the run.") from None
        return int(status.read_text()) if status.exists() else 0


def report_status(status: int) -> int:
    """To torchrun any status but 0 is a crash, so a rank that a signal stopped tells our launcher through a file."""
    if not status or STATUS_VARIABLE not in os.environ:
        return status
    if os.environ.get("LOCAL_RANK") == "0":
        Path(os.environ[STATUS_VARIABLE]).write_text(str(status))
    return 0
