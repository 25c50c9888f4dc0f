"""Speaker verification trained on unlabelled speech. ``bese.load`` opens a trained model."""

from typing import TYPE_CHECKING, Any

from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.api import Comparison, Embedding, Model, load, metrics

__version__ = "0.1.0"
__all__ = ["BeseError", "Comparison", "Embedding", "Model", "load", "metrics"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that commands without a network never load torch."""
    if name not in __all__:
        raise AttributeError(f"module 'bese' has no attribute {name!r}")
    from bese import api

    return getattr(api, name)
