import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from bese.corpora.toy_faces import save_track
from tests import tiny
from tests.corpus_trees import tone, write_audio, write_tables


@pytest.fixture
def data(tmp_path):
    """One second at each frame rate. Brightness is 40 plus 150 a second, and the lower half is 20 brighter."""
    for rate in (10, 25, 30):
        track = (40 + 150 * np.arange(rate) / rate)[:, None, None] + np.repeat([0, 20], 16)[:, None] + np.zeros(48)
        save_track(tmp_path / f"mp4/id{rate}/clip/1.mp4", track.round().astype(np.uint8), rate)
        write_audio(tmp_path / f"dev/aac/id{rate}/clip/1.wav", tone(1))
    scp = "".join(f"r{rate} {tmp_path}/dev/aac/id{rate}/clip/1.wav\n" for rate in (10, 25, 30))
    return write_tables(tmp_path / "data", wav_scp=scp, segments="".join(f"u{r} r{r} 0 1\n" for r in (10, 25, 30)))


def averaging_model(path, shape, axes):
    node = helper.make_node("ReduceMean", ["pictures"], ["features"], axes=axes)
    ends = [
        helper.make_tensor_value_info(name, TensorProto.FLOAT, size)
        for name, size in (("pictures", shape), ("features", None))
    ]
    graph = helper.make_graph([node], "mean", ends[:1], ends[1:])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path)
    return path


def test_grey_rows_show_their_own_moments_at_any_frame_rate(cli, data, tmp_path):
    cli("faces", data, tmp_path / "out", "--videos", tmp_path / "mp4", "--size=8", "--nj=1")
    for rate in (10, 25, 30):
        rows = tiny.vectors(tmp_path / "out", "faces")[f"r{rate}"].reshape(25, 8, 8)
        showing = np.floor((np.arange(25) + 0.5) / 25 * rate + 1e-9) / rate
        np.testing.assert_allclose(rows[:, 1, 4], 40 + 150 * showing, atol=3)
        np.testing.assert_allclose(rows[:, 6, 4] - rows[:, 1, 4], 20, atol=4)
    assert (tmp_path / "out/segments").read_text() == (data / "segments").read_text()


@pytest.mark.parametrize(
    ("shape", "axes", "width"),
    [(["N", 3, "H", "W"], [2, 3], 3), ([1, 16, 16, 3], [1, 2], 3), ([4, 1, 8, 8], [2, 3], 1)],
)
def test_an_image_model_gets_the_pictures_that_it_asks_for(cli, data, tmp_path, shape, axes, width):
    write_tables(data, video_scp=f"r25 {tmp_path}/mp4/id25/clip/1.mp4\n")
    model = averaging_model(tmp_path / "m.onnx", shape, axes)
    cli("faces", data, data, "--model", model, "--pixel-mean=50", "--pixel-std=150", "--nj=1")
    expected = np.tile(np.arange(25)[:, None] / 25, width)
    np.testing.assert_allclose(tiny.vectors(data, "faces")["r25"], expected, atol=0.03)


def test_bad_input_is_named(cli, data, tmp_path):
    command, videos = ["faces", data, tmp_path / "out", "--nj=1"], ["--videos", tmp_path / "mp4"]
    (tmp_path / "mp4/id10/clip/1.mp4").write_text("junk")
    for options, message in [
        ([], "1.wav: has no video"),
        (["--videos", data], "has no video named like"),
        (videos, "id10/clip/1.mp4: cannot be read as a video"),
        ([*videos, "--model", data / "wav.scp"], "is not an ONNX model"),
        ([*videos, "--model", averaging_model(tmp_path / "m.onnx", [1, 80], [1])], "Give an image model"),
        ([*videos, "--rate=0"], "--rate must be"),
    ]:
        assert message in cli(*command, *options, status=1).err
    assert "Left out 1" in cli(*command, *videos, "--skip-bad").err
    assert tiny.vectors(tmp_path / "out", "faces").keys() == {"r25", "r30"}
