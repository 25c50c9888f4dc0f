import h5py
import numpy as np
import pytest

from bese.errors import BeseError
from bese.formats.plda_files import read_plda

PARTS = {"mu": np.arange(3.0), "transform": np.arange(9.0).reshape(3, 3), "psi": np.array([3.0, 2, 1])}


def as_wespeaker_saves(path, parts, **flags):
    with h5py.File(path, "w") as file:
        for name, array in parts.items():
            file.create_dataset(name, data=array, compression="gzip", fletcher32=True)
        file.update(flags)
    return path


@pytest.mark.parametrize("flags", [{}, {"normalize_length": 1, "subtract_train_set_mean": 0}])
def test_wespeakers_file_is_read_and_named(tmp_path, caplog, flags):
    for found, expected in zip(
        read_plda(as_wespeaker_saves(tmp_path / "plda", PARTS, **flags)), PARTS.values(), strict=True
    ):
        np.testing.assert_array_equal(found, expected)
    assert "WeSpeaker" in caplog.text


def test_other_hdf5_files_are_told_for_what_they_are(tmp_path):
    with pytest.raises(BeseError, match="WeSpeaker PLDA with normalize_length off"):
        read_plda(as_wespeaker_saves(tmp_path / "plda", PARTS, normalize_length=0))
    with pytest.raises(BeseError, match="HDF5 file, but lacks"):
        read_plda(as_wespeaker_saves(tmp_path / "plda", {"mu": PARTS["mu"]}))
