"""Which recordings share a speaker?"""

from typing import Any

from bese.model.pipeline import Pipeline
from bese.scoring.clusters import Clusters, find_clusters
from bese.tasks.sources import Reading, embeddings_of


def cluster(
    model: Pipeline | None, recordings: Any, speakers: int | None, threshold: float | None, reading: Reading
) -> tuple[list[str], Clusters]:
    embeddings = embeddings_of(recordings, model, reading)
    return embeddings.ids, find_clusters(embeddings.means, threshold, speakers)
