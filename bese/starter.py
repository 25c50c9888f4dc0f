"""The trained model that comes with the package."""

from pathlib import Path

NAME = "starter"
FILE = Path(__file__).parent / "shipped" / "starter.pt"


def is_meant(path: Path) -> bool:
    """A file or folder of the user's that has the same name comes first."""
    return str(path) == NAME and not path.exists()
