import copy
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest

import bese
from bese.model.loading import open_model
from tests import graphs
from tests.spoken import spoken

# The parent works on two threads first: their pools do not survive a fork.
POOLS = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import bese
from tests.spoken import spoken

pair, models = (spoken(0, 0), spoken(1, 0), 16000), [bese.load(path) for path in sys.argv[2:]]
with ThreadPoolExecutor(2) as threads:
    before = list(threads.map(lambda model: model.compare(*pair).score, models))
assert before == [model.compare(*pair).score for model in models]
with ProcessPoolExecutor(1, multiprocessing.get_context(sys.argv[1])) as pool:
    try:
        found = [pool.submit(model.compare, *pair).result(60).score for model in models]
    finally:
        [child.kill() for child in multiprocessing.active_children()]
assert all(abs(a - b) < 1e-3 * abs(a) for a, b in zip(before, found)), (before, found)
assert before == [model.compare(*pair).score for model in models]
"""


@pytest.mark.parametrize("kind", ["starter", "graph"])
def test_threads_and_copies_leave_a_model_as_it_was(tmp_path, kind):
    model = bese.load(graphs.write(tmp_path / "m.onnx", "nemo") if kind == "graph" else None)
    clips = [spoken(number, 0) for number in range(3)]
    with ThreadPoolExecutor(3) as pool:  # they race to its first use
        threaded = list(pool.map(lambda clip: model.embed(clip, 16000).mean, clips))
    for each in (copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model):
        np.testing.assert_array_equal([each.embed(clip, 16000).mean for clip in clips], threaded)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "others"), [("fork", ["starter"]), ("spawn", [])])
def test_a_pool_gives_the_same_score_and_leaves_the_model(tmp_path, method, others):
    command = [sys.executable, "-c", POOLS, method, graphs.write(tmp_path / "m.onnx", "wespeaker"), *others]
    done = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "2"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("mixes_rows", [False, True])
def test_windows_of_one_length_share_a_pass_unless_the_graph_mixes_them(tmp_path, mixes_rows):
    made = graphs.graph("wespeaker")
    if mixes_rows:
        made.graph.node[0].output[0] = "given"
        made.graph.node.insert(1, onnx.helper.make_node("ReduceMax", ["given"], ["most"], axes=[0]))
        made.graph.node.insert(2, onnx.helper.make_node("Add", ["given", "most"], ["frames"]))
    onnx.save(made, tmp_path / "m.onnx")
    model, samples, sizes = open_model(tmp_path / "m.onnx"), spoken(0, 0), []
    spans = np.array([[0, 24000], [8000, 32000], [100, 16000], [16000, 40000]])
    run = model.encoder.runner.run
    model.encoder.runner.run = lambda batch, *rest: sizes.append(len(batch)) or run(batch, *rest)
    together = model.embed_spans(samples, spans).means
    assert (3 in sizes) != mixes_rows
    np.testing.assert_allclose(together, [model.encoder.embed(samples[a:b]) for a, b in spans], atol=1e-6)
