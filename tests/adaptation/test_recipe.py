"""egs/adapt. The commands that its stages would start are run in this process, which spares importing torch."""

import json
import shlex

import pytest

from bese.formats.text import read_table
from tests import graphs, tiny
from tests.corpus_trees import write_audio, write_tables
from tests.scripts import Rehearsal, call
from tests.spoken import spoken


@pytest.mark.slow
def test_the_recipe_keeps_its_speakers_apart_and_tabulates_every_row(tmp_path):
    corpus, keys = tmp_path / "speechocean762", {f"s{s}-{take}": (s, take) for s in range(5) for take in range(2)}
    for key, voice in keys.items():
        write_audio(corpus / f"WAVE/{key}.wav", spoken(*voice))
    wav_scp, utt2spk = (
        "".join(line.format(key, key[:2]) for key in keys) for line in ("{0} WAVE/{0}.wav\n", "{} {}\n")
    )
    write_tables(corpus / "train", wav_scp=wav_scp, utt2spk=utt2spk)
    data, exp, model = tmp_path / "data", tmp_path / "exp", graphs.write(tmp_path / "m.onnx", "wespeaker")
    options = ["--corpus-root", tmp_path, "--data", data, "--exp", exp, "--front-model", model, "--nj", 1]
    options += ["--domains", "speechocean", "--split", 1]
    call(tiny.ROOT / "egs/adapt/run.sh", *options, "--stop-stage", 1, cwd=tmp_path)
    speakers = [set(read_table(data / "speechocean" / name / "spk2utt")) for name in ("adapt", "test")]
    assert speakers == [{"s0", "s1", "s4"}, {"s2", "s3"}]

    notes = shlex.quote(str(tmp_path / "calls"))
    rehearse = Rehearsal(
        tmp_path, f"""submit) until [ "$1" = bese ]; do shift; done; shift; IFS='|'; echo "$*" >>{notes} ;;"""
    )
    for stage in (4, 5, 6, 7):
        for words in rehearse("egs/adapt/run.sh", *options, "--stage", stage, "--stop-stage", stage):
            tiny.run(*(1 if word == "JOB" else word for word in words))
    rows = (exp / "results.md").read_text().splitlines()
    [mls] = (each for each in json.loads((exp / "speechocean/results.json").read_text()) if each["method"] == "mls")
    assert len(rows) == 10 and f"| **`bese adapt`** | {mls['eer']:.2f} / {mls['min_dcf']:.3f} |" in rows
    assert not rehearse("egs/adapt/run.sh", *options, "--stage", 4, "--stop-stage", 4)
