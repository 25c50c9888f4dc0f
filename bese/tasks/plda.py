"""Training and adapting a PLDA, in Kaldi's files."""

import logging
from dataclasses import replace
from pathlib import Path

from bese import starter
from bese.adaptation.voices import Voices
from bese.embeddings.stored import StoredEmbeddings
from bese.model.loading import open_model
from bese.model.pipeline import Pipeline
from bese.scoring.clusters import find_clusters
from bese.scoring.plda_chain import PldaChain
from bese.scoring.plda_training import speakers_of, train_chain
from bese.tasks.adapt import crop_pairs
from bese.tasks.sources import Reading, embeddings_of, names_embeddings

log = logging.getLogger(__name__)
FEWEST_PER_DIMENSION = 5


def train_plda(
    model: Pipeline | None,
    data: Path,
    utt2spk: Path | None,
    lda_dim: int | None,
    shrinkage: float | None,
    hours: float,
    reading: Reading,
) -> PldaChain:
    """Without ``utt2spk`` it learns from clusters of embeddings, or of crop pairs where there is audio."""
    if utt2spk is None and not names_embeddings(data):
        model = model or open_model(starter.FILE)
        crops, origin, kind = crop_pairs(model, data, hours, reading).crops, model.fingerprint, "crops"
        vectors = crops.mean if model.adapter is None else model.adapter(crops)[0]
        voices = Voices.found_in(crops)
        speakers, warning = voices.clusters.repeat(2), voices.warning
    else:
        embeddings, kind = embeddings_of(data, model, reading), "embeddings"
        vectors, origin = embeddings.means, embeddings.model
        if utt2spk:
            speakers, warning = speakers_of(embeddings.ids, utt2spk), None
        else:
            speakers, warning = (clusters := find_clusters(vectors)).labels, clusters.warning
    if warning:
        log.warning(f"{data}: {warning} The PLDA may be poor: give --utt2spk if you have labels.")
    chain = train_chain(vectors, speakers, lda_dim, shrinkage)
    log.info(f"Trained on {len(vectors)} {kind} in {speakers.max() + 1} {'speakers' if utt2spk else 'clusters'}")
    return replace(chain, model=origin)


def adapt_plda(plda: Path, data: Path, within_scale: float, between_scale: float) -> PldaChain:
    chain, embeddings = PldaChain.load(plda), StoredEmbeddings(data)
    if len(embeddings) < FEWEST_PER_DIMENSION * len(chain.plda.psi):
        log.warning(
            f"{embeddings.name}: {len(embeddings)} embeddings are few for {len(chain.plda.psi)} dimensions, "
            "so much of their excess variance is chance. Check on labelled trials that adapting helps."
        )
    adapted = chain.adapted(embeddings, within_scale, between_scale)
    log.info(f"Adapted on {len(embeddings)} embeddings")
    return adapted
