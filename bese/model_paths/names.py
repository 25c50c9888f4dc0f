"""What a model may be called, besides a path: hf://OWNER/REPO[/FILE][@REVISION], or a short name for one of those."""

import re
from pathlib import Path
from typing import NamedTuple

from bese.errors import BeseError

# A Path keeps only one of the two slashes.
SCHEME = re.compile(r"hf:[/\\]+")


class HubName(NamedTuple):
    repo: str
    file: str = ""
    revision: str = ""

    def __str__(self) -> str:
        return f"hf://{self.repo}{self.file and '/'}{self.file}{self.revision and '@'}{self.revision}"


class Published(NamedTuple):
    name: HubName
    trained_on: str
    licence: str
    tried: bool = False  # whether BESE's developers have run it
    family: str = "wespeaker"
    sample_rate: int = 16000


def _on_voxceleb(repo: str, file: str) -> Published:
    return Published(HubName(f"Wespeaker/wespeaker-voxceleb-{repo}", f"voxceleb_{file}.onnx"), "VoxCeleb", "CC BY 4.0")


PUBLISHED = {
    "wespeaker-resnet34": _on_voxceleb("resnet34", "resnet34"),
    "wespeaker-resnet293": _on_voxceleb("resnet293-LM", "resnet293_LM"),
    "wespeaker-campplus": _on_voxceleb("campplus", "CAM++"),
    "wespeaker-ecapa512": _on_voxceleb("ecapa-tdnn512", "ECAPA512"),
    "wespeaker-cnceleb-resnet34": Published(
        HubName("Wespeaker/wespeaker-cnceleb-resnet34", "cnceleb_resnet34.onnx"), "CN-Celeb", "that of CN-Celeb"
    ),
}


def is_hub_name(path: Path) -> bool:
    """A file or folder of the user's that has a short name comes first."""
    return bool(SCHEME.match(f"{path}/")) or (str(path) in PUBLISHED and not path.exists())


def hub_name(path: Path) -> HubName:
    if (known := PUBLISHED.get(str(path))) is not None:
        return known.name
    text = SCHEME.sub("", f"{path.as_posix()}/", count=1).removesuffix("/")
    place, at, revision = text.partition("@")
    parts = place.split("/")
    if len(parts) < 2 or not all(parts) or ".." in text.split("/") or (at and not revision):
        raise BeseError(f"hf://{text}: is not a model's name. Write hf://OWNER/REPO[/FILE][@REVISION].")
    return HubName("/".join(parts[:2]), "/".join(parts[2:]), revision)
