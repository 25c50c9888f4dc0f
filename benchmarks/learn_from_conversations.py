"""What diarizing first recovers, on two-speaker conversations made from a data dir of single speakers.

Usage: python benchmarks/learn_from_conversations.py MODEL ADAPT_DIR TEST_DIR
The dirs are two of benchmarks/speaker_sets.py. All pairs of TEST_DIR's utterances are trials.
"""

import sys
from pathlib import Path

import numpy as np

import bese
from bese.audio.read import read_audio
from bese.corpora.conversations import RATE, Talker, converse, voices_in
from bese.scoring.methods import cosine, mls
from bese.speech.hearing import hear
from bese.tasks.diarize import single_voices

SECONDS_EACH = 22


def conversations(voices):
    """Every speaker is in one. There is no room, so that the audio stays like the test set's, but a faint hiss."""
    random = np.random.default_rng(0)
    for pair in random.permutation(sorted(voices))[: len(voices) // 2 * 2].reshape(-1, 2).tolist():
        samples, turns = converse({name: Talker(voices[name]) for name in pair}, [SECONDS_EACH] * 2, random)
        yield (0.05 * samples + random.normal(0, 1e-4, len(samples))).clip(-1, 1).astype(np.float32), turns


def truly_parted(talks):
    for samples, turns in talks:
        for name in sorted({turn.speaker for turn in turns}):
            yield np.concatenate([samples[round(a * RATE) : round(b * RATE)] for a, b, who in turns if who == name])


def mixed_share(turns, utterances):
    """The chance that two moments of speech in one of the utterances are two people's."""
    shared = np.zeros((len(utterances), 2))
    for start, end, name in turns:
        for row, (first, last, *_) in enumerate(utterances):
            shared[row, int(name == turns[0].speaker)] += max(min(end, last) - max(start, first), 0)
    return (2 * shared.prod(1) / (shared.sum(1) + 1e-9)).sum() / shared.sum()


def main(path, adapt_dir, test_dir):
    model, talks = bese.load(path), list(conversations(voices_in(adapt_dir)))
    pipeline, test = model._pipeline, [(name, each) for name, own in voices_in(test_dir).items() for each in own]
    clips = [hear(read_audio(each.entry, RATE), pipeline.framing, pipeline.adapted_detector).signal for _, each in test]
    encoded, (a, b) = pipeline.encode(clips), np.triu_indices(len(test), 1)
    names = np.array([name for name, _ in test])

    def report(title, means, variances, prior):
        blocks = zip(np.array_split(a, 50), np.array_split(b, 50), strict=True)
        scores = [
            cosine(means[i], means[j])
            if variances is None
            else mls(means[i], variances[i], means[j], variances[j], prior)
            for i, j in blocks
        ]
        result = bese.metrics(np.concatenate(scores), names[a] == names[b])
        print(f"{title}: EER {result['eer']:.2f} %, minDCF {result['min_dcf']:.3f}", flush=True)

    report("Not adapted", encoded.mean, encoded.variance, pipeline.prior_variance)
    whole = [samples for samples, _ in talks]
    for title, audio in (
        ("Adapted on the conversations", whole),
        ("With --diarize", single_voices(pipeline, whole)),
        ("With the true turns", truly_parted(talks)),
    ):
        adapted = model.adapt(list(audio), RATE)._pipeline
        report(title, *adapted.adapter(encoded), adapted.prior_variance)
    starter = bese.load()
    before = np.mean([mixed_share(turns, [(0, np.inf)]) for _, turns in talks])
    after = np.mean([mixed_share(turns, starter.diarize(samples, RATE).turns) for samples, turns in talks])
    print(f"Two moments of an utterance are two people's: {before:.1%} before run.sh --diarize, and {after:.1%} after")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
