"""Objectives on a pass-through encoder, and the plain arithmetic that their equations are written in."""

import math

import pytest
import torch
from hypothesis import strategies as st
from torch import nn

from bese.networks.encoder import Encoding
from bese.objectives.objective import Batch
from bese.objectives.registry import OBJECTIVES

D = 4
batches = st.tuples(st.integers(0, 10**6), st.integers(2, 6))


class PassThrough(nn.Module):
    """An encoder whose features are its embeddings."""

    embedding_dim = D

    def forward(self, features):
        return Encoding(features, features)


def build(name, case, **settings):
    """An objective in evaluation mode, so that its heads are plain functions of a row, and its random views."""
    torch.manual_seed(case[0])
    kind = OBJECTIVES[name]
    network = nn.ModuleDict({"encoder": PassThrough()})
    objective = kind(kind.settings_type(**settings), network).eval().requires_grad_(False)
    return objective, [torch.randn(case[1], D) for _ in objective.views]


def loss_of(objective, views, groups=None):
    return pytest.approx(float(objective(Batch(views, groups), 0.5).total), rel=1e-3, abs=1e-4)


def dot(a, b):
    return sum(float(x) * float(y) for x, y in zip(a, b, strict=True))


def cos(a, b):
    return dot(a, b) / math.sqrt(dot(a, a) * dot(b, b))


def unit(a):
    return a / math.sqrt(dot(a, a))


def pick(right, everything):
    return math.log(sum(math.exp(each - right) for each in everything))
