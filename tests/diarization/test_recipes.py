"""Which commands the recipes run."""

from tests.scripts import Rehearsal


def test_own_recordings_need_no_corpus(tmp_path):
    (tmp_path / "my audio").mkdir()
    rehearse = Rehearsal(tmp_path, 'diarize) echo "$*" >heard; : >exp/rttm ;;')
    calls = rehearse(
        "egs/diarization/run.sh", "--audio", "my audio", "--rttm", "dev", "--uem", "all.uem", "--exp", "exp"
    )
    assert "starter my audio exp/rttm" in (tmp_path / "heard").read_text()
    assert calls[-1] == ["metrics", "--collar", "0.25", "--uem=all.uem", "--", "exp/rttm", "dev"]
    rehearse("egs/diarization/run.sh", status=1)
    assert "--corpus-root" in rehearse.printed
