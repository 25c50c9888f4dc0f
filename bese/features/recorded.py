"""How a data dir's features were made, as recorded in DATA/conf or beside the arks."""

import os
from contextlib import suppress
from pathlib import Path

from bese.datadirs.tables import feature_confs
from bese.errors import BeseError
from bese.features.options import FbankOptions, read_fbank_conf
from bese.files import write_lines

DESCRIPTION = "features.json"
KALDI_DEFAULTS = {"num_mel_bins": 23, "window_type": "povey"}


def features_origin(folder: Path) -> Path:
    """A data dir's feats.scp may be a copy. The folder of its arks describes it, for as long as the two agree."""
    scp = folder / "feats.scp"
    if (folder / DESCRIPTION).exists() or not scp.is_file():
        return folder
    with scp.open("rb") as file:
        entry = os.fsdecode(file.readline(8192)).strip().partition(" ")[2]
    origin = Path(entry.rpartition(":")[0]).parent.parent
    with suppress(OSError, ValueError):
        if (origin / DESCRIPTION).exists() and (origin / "feats.scp").read_bytes() == scp.read_bytes():
            return origin
    return folder


def other_than_fbank(folder: Path) -> Path | None:
    """The conf which shows that the features are no plain filterbank. Of several, the last one written made them."""
    for path in feature_confs(folder)[-1:]:
        if not path.stem.startswith("fbank"):
            return path
        try:
            read_fbank_conf(path, KALDI_DEFAULTS)
        except BeseError:  # such as --use-energy=true
            return path
    return None


def recorded_fbank(folder: Path, given: FbankOptions) -> FbankOptions | None:
    """For a dir of features alone. Dither stays as ``given``: it is noise, and no part of what they measure."""
    confs = feature_confs(folder)
    if not confs or (folder / "wav.scp").exists() or other_than_fbank(folder):
        return None
    return read_fbank_conf(confs[-1], KALDI_DEFAULTS).model_copy(update={"dither": given.dither})


def record_fbank(folder: Path, options: FbankOptions) -> None:
    """Every option is spelt out, since Kaldi's defaults are not ours."""
    named = {name.replace("_", "-"): value for name, value in options.plain().items()}
    lines = (f"--{name}={value:g}" if type(value) is float else f"--{name}={value}" for name, value in named.items())
    write_lines(folder / "conf/fbank.conf", map(str.lower, lines))
