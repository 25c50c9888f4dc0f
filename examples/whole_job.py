"""Train without labels, then measure, calibrate and cluster: python whole_job.py AUDIO PEOPLE OUT [CONF BACK_CONF]"""

import sys
from pathlib import Path

import numpy as np

import bese

audio, people, out, conf, back_conf = [*sys.argv[1:], "laptop", "laptop_back"][:5]
model = bese.train(audio, out, conf, back_conf=back_conf)

files = sorted(Path(people).glob("*/*.*"))  # a folder for each person
voices, speakers = model.embed_many(files), np.array([file.parent.name for file in files])
a, b = np.triu_indices(len(files), 1)
print(f"EER {bese.metrics(model.score(voices)[a, b], speakers[a] == speakers[b])['eer']:.1f} %")

model = model.calibrate(voices, speakers=speakers)
model.save(Path(out, "calibrated.pt"))
print(len(set(model.cluster(audio).utt2spk.values())), "speakers in", audio)
