"""The page of the Python API: the signatures and docstrings of `bese.__all__`."""

import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

from tables import codes

import bese

# The package calls these from other modules. Listing them would promise to keep them.
INTERNAL = {
    "Encoder": ("fixed_frames", "load_pretrained", "untrained", "variance"),
    "EncoderSettings": ("completed",),
    "Gallery": ("embeddings", "pipeline"),
    "Match": ("line",),
    "Objective": ("cluster_space", "positives", "store_positives", "use_clusters"),
    "Sampling": ("reads_labels",),
}


def _signature(function: Any) -> str:
    """Without annotations, which each Python prints in its own way."""
    parameters = [
        each.replace(annotation=inspect.Parameter.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(parameters))


def _paragraphs(thing: Any) -> Iterator[str]:
    """An indented paragraph, or one that begins with `>>>`, is an example."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}("):  # made up by dataclasses
        return
    for paragraph in text.split("\n\n"):
        if paragraph.startswith(("    ", ">>>")):
            yield f"```python\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield paragraph.replace("``", "`").replace("::", ":")


def _members(name: str, kind: type) -> Iterator[str]:
    if attributes := [each for each in inspect.get_annotations(kind) if not each.startswith("_")]:
        yield f"Attributes: {codes(attributes)}."
    for member in (each for each in vars(kind) if not each.startswith("_") and each not in INTERNAL.get(name, ())):
        value = getattr(kind, member)
        if isinstance(value, property) or inspect.isroutine(value):
            yield f"### {name}.{member}"
            if callable(value):
                yield f"`{member}{_signature(value)}`"
            yield from _paragraphs(value)


def blocks() -> Iterator[str]:
    yield "# Python API"
    yield "These names are the whole public API. [BESE from Python](../use/python.md) shows them in use."
    public = {name: getattr(bese, name) for name in bese.__all__}
    for name, thing in sorted(public.items(), key=lambda item: inspect.isclass(item[1])):
        yield f"## bese.{name}"
        if inspect.isroutine(thing):
            yield f"`bese.{name}{_signature(thing)}`"
        yield from _paragraphs(thing)
        if inspect.isclass(thing):
            yield from _members(name, thing)
