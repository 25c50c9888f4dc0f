"""What the user must hear of a set of recordings before they are named, enrolled or grouped."""

import logging

from bese.embeddings.many import Embeddings
from bese.errors import BeseError, examples
from bese.scoring.cautions import cautions_for

log = logging.getLogger(__name__)
MOST_LISTED = 20


def listed(reasons: dict[str, str]) -> str:
    return examples([f"{key} ({reason})" for key, reason in reasons.items()], MOST_LISTED)


def counted(number: int, one: str, many: str = "") -> str:
    return f"1 {one}" if number == 1 else f"{number} {many or one + 's'}"


def cautions_about(embeddings: Embeddings) -> list[str]:
    return cautions_for(embeddings) if embeddings.traits or embeddings.operating_point else []


def report_problems(embeddings: Embeddings, fate: str, need_one: bool = False) -> None:
    """``fate`` is what becomes of the recordings that cannot be judged."""
    problems, total = embeddings.problems, len(embeddings)
    if need_one and len(problems) == total:
        raise BeseError(f"{embeddings.name}: no recording can be judged: {listed(problems)}. Give some with speech.")
    if problems:
        log.warning(f"{embeddings.name}: {len(problems)} of {total} recordings are {fate}: {listed(problems)}.")
