import os

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis.extra import numpy as arrays
from hypothesis.strategies import sampled_from

from bese.errors import BeseError
from bese.storage import array_files

HEADER = {"format": "some", "version": 1}
DTYPES = sampled_from(["f2", "f4", "f8", "u1", "i1", "i2", "i4", "i8", "?"])


@given(array=arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0)))
def test_torch_reads_what_we_write_and_we_read_what_torch_writes(tmp_path_factory, array):
    path, plain = tmp_path_factory.getbasetemp() / "arrays.pt", {"é": [1.5, None, (2, "x")], "big": 2**70, **HEADER}
    array_files.save(path, {"in": {"array": array.T}, **plain})
    content = torch.load(path, weights_only=True)
    np.testing.assert_array_equal(content.pop("in")["array"].numpy(), array.T, strict=True)
    assert content == plain
    view = torch.tensor(array).reshape(-1)[1::2]
    torch.save({"array": torch.tensor(array), "view": view, **plain}, path)
    content = array_files.load(path, "some", 1)
    np.testing.assert_array_equal(content.pop("array"), array, strict=True)
    np.testing.assert_array_equal(content.pop("view"), view.numpy(), strict=True)
    assert content == plain


def test_bfloat16_is_read_exactly(tmp_path):
    values = torch.linspace(-3, 7, 12).bfloat16().reshape(3, 4).T
    torch.save({**HEADER, "values": values}, tmp_path / "a.pt")
    np.testing.assert_array_equal(array_files.load(tmp_path / "a.pt", "some", 1)["values"], values.float())


def test_a_pickle_calls_nothing_else(tmp_path):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save({**HEADER, "call": Call()}, tmp_path / "a.pt")
    with pytest.raises(BeseError, match="could run code"):
        array_files.load(tmp_path / "a.pt", "some", 1)
    assert not (tmp_path / "made").exists()
