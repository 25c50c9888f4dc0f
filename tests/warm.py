"""A `bese` for the recipes' tests that need not import torch again for every stage.

A server imports it once, and forks for each command. The client hands over its arguments, environment, folder and
standard files, passes signals on, and ends as the command did. This file imports nothing slow, as it is the client too.
"""

import atexit
import gc
import json
import os
import select
import signal
import socket
import sys

HEAVY = "train-front train-back extract fbank pack degrade probe adapt report evaluate calibrate prepare data find-conf"
# Not onnxruntime: once it is imported, a forked process aborts as it exits.
PRELOADED = (
    *("torch._dynamo", "torch.utils.tensorboard", "sklearn.linear_model", "sklearn.isotonic", "scipy.signal", "h5py"),
    *(
        "bese.cli.main",
        "bese.experiments.training",
        "bese.api",
        "bese.report.build",
        "bese.extraction.extract",
    ),
)
PASSED_ON = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


def launcher(real, address):
    """The script. Another PYTHONPATH may mean another release, which must start cold."""
    import shlex

    root = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    python, here, real, address, root = map(shlex.quote, (sys.executable, __file__, real, address, root))
    warm = f'[ -n "${{PYTHONPATH:-}}" ] && [ "$PYTHONPATH" != {root} ] || exec {python} -I -S {here} {address} "$@"'
    return f'case $1 in\n{" | ".join(HEAVY.split())}) {warm} ;;\nesac\nexec {real} "$@"'


def ask(address, words):
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(address)
        request = json.dumps([words, dict(os.environ), os.getcwd()]).encode()
        socket.send_fds(line, [len(request).to_bytes(4, "big")], [0, 1, 2])
        line.sendall(request)
        for number in PASSED_ON:
            signal.signal(number, lambda number, _: line.send(bytes([number])))
        status = int(line.recv(16))
    if status < 0:
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    sys.exit(status)


def serve(listener):
    """Until standard input closes. It imports only once it is first needed."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        line = listener.accept()[0]
        for name in PRELOADED:
            __import__(name)
        gc.freeze()  # or each child would copy every page as it collects
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            _watch(line)
        line.close()


def _watch(line):
    size, files, *_ = socket.recv_fds(line, 4, 3)
    request = json.loads(line.recv(int.from_bytes(size, "big"), socket.MSG_WAITALL))
    if not (child := os.fork()):
        _run(files, *request)
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if select.select([line], [], [], 0.01)[0]:
            os.kill(child, (line.recv(1) or [signal.SIGKILL])[0])
    for file in files:
        os.close(file)
    line.send(str(os.waitstatus_to_exitcode(ended[1])).encode(), socket.MSG_NOSIGNAL)
    os._exit(0)


def _run(files, words, environment, folder):
    for target, file in enumerate(files):
        os.dup2(file, target)
        os.close(file)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["bese", *words]
    status = sys.modules["bese.cli.main"].main()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(status)  # taking torch's modules apart would cost a second


if __name__ == "__main__":
    if sys.argv[1].isdecimal():
        sys.path.pop(0)  # the tests' folder, whose names could hide packages
        serve(socket.socket(fileno=int(sys.argv[1])))
    else:
        ask(sys.argv[1], sys.argv[2:])
