import re

import pytest

from bese.corpora.voxceleb import prepare_voxceleb1
from bese.corpora.voxceleb_lists import find_o_lists
from bese.errors import BeseError
from tests.corpus_trees import build_voxceleb1


@pytest.mark.parametrize("name", ["voxceleb1_test_v2.txt", "veri_test.txt", "veri_test2.txt"])
@pytest.mark.parametrize(("length", "meaning"), [(37_720, "trials"), (37_611, "trials_clean")])
def test_a_list_is_named_by_its_content(tmp_path, name, length, meaning):
    (tmp_path / name).write_text("1 a b\n" * length)
    assert find_o_lists(tmp_path) == {meaning: tmp_path / name}


def test_kaldis_older_list_gives_the_same_trials(tmp_path):
    corpus = build_voxceleb1(tmp_path / "vox", dev_speakers=0, seconds=0.2, e_and_h=False)
    lines = (corpus / "veri_test.txt").read_text()
    for number in (0, 1):  # each has a video of their own, and they share the other
        video = corpus / f"wav/id1027{number}/-a_Video001"
        video.rename(video.with_name(f"-a_Video00{number + 2}"))
        lines = lines.replace(f"id1027{number}/-a_Video001", f"id1027{number}/-a_Video00{number + 2}")
    prepare_voxceleb1(corpus, tmp_path / "new", lists_folder=_only(tmp_path, "veri_test.txt", lines), test_only=True)

    older = re.sub(r"id(\d+)/(\S{11})/(\d+)", r"Person_\1/\2_00\3", lines)
    lists = _only(tmp_path, "voxceleb1_test.txt", older)
    prepare_voxceleb1(corpus, tmp_path / "old", lists_folder=lists, test_only=True)
    assert (tmp_path / "old/test/trials").read_text() == (tmp_path / "new/test/trials").read_text()

    (lists / "voxceleb1_test.txt").write_text(older.replace("Video003", "Video009"))
    with pytest.raises(BeseError, match=r"first edition.*Person_10271"):
        prepare_voxceleb1(corpus, tmp_path / "old", lists_folder=lists, test_only=True)


def _only(root, name, text):
    folder = root / name.removesuffix(".txt")
    folder.mkdir()
    (folder / name).write_text(text)
    return folder
