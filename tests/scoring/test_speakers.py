"""bese cluster and identify, on embeddings."""

import numpy as np
import pytest

from bese.formats.arks import ark_writer
from bese.formats.text import read_table, write_table

VOICES = np.random.default_rng(0).normal(size=(400, 96))


def drawn(speakers, seed=1):
    return VOICES[speakers] + np.random.default_rng(seed).normal(0.5, 0.6, (len(speakers), 96))


def folder_of(folder, speakers, seed=1):
    keys = [f"s{speaker}-{take}" for take, speaker in enumerate(speakers)]
    with ark_writer(folder / "xvector.ark", folder / "xvector.scp") as write:
        for key, vector in zip(keys, drawn(speakers, seed), strict=True):
            write(key, vector)
    groups = {f"s{each}": " ".join(key for key in keys if key.startswith(f"s{each}-")) for each in set(speakers)}
    write_table(folder / "spk2utt", groups)
    return folder


def test_cluster_writes_utt2spk_and_keeps_the_old_one(cli, tmp_path):
    data, out = folder_of(tmp_path / "e", [0, 1, 0, 2, 1, 2]), tmp_path / "utt2spk"
    out.write_text("precious\n")
    assert "3 speakers in 6" in cli("cluster", data, out).err
    assert [read_table(out)[key] for key in ("s0-0", "s0-2", "s1-1", "s2-5")] == ["spk1", "spk1", "spk2", "spk3"]
    assert (tmp_path / "utt2spk.old1").read_text() == "precious\n"
    assert cli("cluster", folder_of(tmp_path / "one", [0]), "-").out == "s0-0 spk1\n"


def test_identify_names_the_enrolled_and_not_strangers(cli, tmp_path):
    enrolled, test = folder_of(tmp_path / "a", list(range(50)) * 2), folder_of(tmp_path / "b", list(range(100)), 2)
    rows = [line.split() for line in cli("identify", enrolled, test, "--top", 2).out.splitlines()]
    known = [row for row in rows if int(row[0][1:].split("-")[0]) < 50]
    assert len(known) == 50 and all(row[0].startswith(f"{row[1]}-") and float(row[3]) > float(row[5]) for row in known)
    assert sum(row[1] == "unknown" for row in rows) >= 42
    assert cli("identify", enrolled, test, "--threshold", 2).out.count("unknown") == 100
    assert "no threshold to go by" in cli("identify", folder_of(tmp_path / "c", [0, 1]), test).err


def test_identify_gives_the_calibrated_scores_of_bese_score(cli, extracted):
    data = extracted()
    data.store(calibration={"format": "bese-calibration", "version": 1, "method": "mls", "scale": 0.5, "offset": -1,
                            "measures": [], "targets": 9, "nontargets": 9})  # fmt: skip
    rows = [line.split() for line in cli("identify", data.folder, data.folder).out.splitlines()]
    data.trials.write_text("".join(f"{row[2]} {row[0]}\n" for row in rows))
    scored = cli("score", data.folder, data.trials, "-", "--calibrated").out.splitlines()
    assert [float(row[3]) for row in rows] == pytest.approx([float(line.split()[2]) for line in scored], abs=1e-3)
    assert all((row[1] == "unknown") == (float(row[3]) < np.log(6)) for row in rows)
