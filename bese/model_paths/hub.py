"""Fetching a model from the Hugging Face hub into its cache, and finding it there without a network."""

import logging
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from bese.errors import BeseError, examples
from bese.model_paths.folders import CONFIG, is_x_vector_config, x_vector_files
from bese.model_paths.names import HubName

log = logging.getLogger(__name__)
ANSWER_SECONDS = 10
# It leaves out WeSpeaker's checkpoints, which lie beside its graphs.
ONE_FILE_MODEL = re.compile(r"(?!(.*/)?avg_model).*\.(onnx|pt|bese)", re.IGNORECASE)
CONVERTER = "SFconvertbot"  # the hub's own account, which offers safetensors for a repository of pickles
Fetch = Callable[[str], Path]


class _Unreachable(Exception):
    pass


def fetched(name: HubName) -> Path:
    """Its file, or a transformers model's folder."""
    try:
        import huggingface_hub  # noqa: F401
    except ImportError:
        raise BeseError(f"{name}: fetching it needs one more package: `pip install huggingface_hub`.") from None
    try:
        return _from_hub(name)
    except _Unreachable as error:
        if (path := _from_cache(name)) is None:
            raise BeseError(
                f"{name}: the hub cannot be reached ({error}), and the model is not in the cache. Connect to the "
                "network once, or copy the model here and give its path."
            ) from None
        log.info(f"{name}: the hub cannot be reached, so the cache's {path.name} is used")
        return path


def _from_hub(name: HubName) -> Path:
    from huggingface_hub import HfApi, errors, hf_hub_download

    try:
        listing = HfApi().model_info(name.repo, revision=name.revision or None, timeout=ANSWER_SECONDS)
        files = [each.rfilename for each in listing.siblings or ()]

        def fetch(file: str) -> Path:
            return Path(hf_hub_download(name.repo, file, revision=name.revision or None))

        return _model_among(files, name, fetch) or _from_hub(name._replace(revision=_conversion(name)))
    except errors.GatedRepoError:
        cause = "is gated. Accept its terms on its page at the hub, and log in with `hf auth login` or set HF_TOKEN"
    except errors.RepositoryNotFoundError:
        cause = "the hub has no such model. Check the name; if it is private, log in with `hf auth login`"
    except errors.RevisionNotFoundError:
        cause = f"has no revision {name.revision!r}. Give a branch, a tag or a commit of {name.repo}"
    except errors.HFValidationError:
        cause = "is not a model's name. Write hf://OWNER/REPO[/FILE][@REVISION]"
    except errors.HfHubHTTPError as error:
        if (status := error.response.status_code) not in (401, 403, 404):
            raise _Unreachable(f"it answers {status}") from None
        cause = f"the hub refuses it with status {status}. Check the name, your token, and any proxy or HF_ENDPOINT"
    except BeseError:
        raise
    except Exception as error:  # the hub's client lets its HTTP library's errors through, and has changed libraries
        if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionError | TimeoutError):
            raise  # a full disk, or a cache that cannot be written
        raise _Unreachable(str(error).partition("\n")[0][:120] or type(error).__name__) from None
    raise BeseError(f"{name}: {cause}.")


def _conversion(name: HubName) -> str:
    from huggingface_hub import HfApi, errors

    try:
        offers = [] if name.revision else HfApi().get_repo_discussions(name.repo, author=CONVERTER)
        revision = next(filter(None, (each.git_reference for each in offers if each.author == CONVERTER)), None)
    except errors.HfHubHTTPError:
        revision = None
    if revision is None:
        raise BeseError(
            f"{name}: has no safetensors weights, and BESE does not load a pickle, which could run code. "
            "Give a revision that has them, or save the model with transformers and give its folder."
        )
    log.info(f"{name}: has only pickled weights, so the hub's conversion to safetensors is used ({revision})")
    return revision


def _from_cache(name: HubName) -> Path | None:
    from huggingface_hub import constants

    repo = Path(constants.HF_HUB_CACHE, f"models--{name.repo.replace('/', '--')}")
    conversions = [] if name.revision else sorted(repo.glob("refs/refs/pr/*"))
    for ref in (repo / "refs" / (name.revision or "main"), *conversions):
        folder = repo / "snapshots" / (ref.read_text().strip() if ref.is_file() else ref.name)
        files = [each.relative_to(folder).as_posix() for each in folder.rglob("*") if each.is_file()]
        path = _model_among(files, name, folder.joinpath) if _models(files, name, folder.joinpath) else None
        if path is not None and (ref not in conversions or path.is_dir()):
            return path
    return None


def _choices(files: list[str], name: HubName) -> list[str]:
    """A transformers model goes by its config."""
    if name.file in files:
        return [str(PurePosixPath(name.file).with_name(CONFIG)) if name.file.endswith(".safetensors") else name.file]
    folder = name.file and f"{name.file}/"
    within = [each for each in files if each.startswith(folder)]
    return [each for each in within if each == folder + CONFIG or ONE_FILE_MODEL.fullmatch(each)]


def _models(files: list[str], name: HubName, fetch: Fetch) -> list[str]:
    present = (each for each in _choices(files, name) if each in files)
    return [each for each in present if PurePosixPath(each).name != CONFIG or is_x_vector_config(fetch(each))]


def _model_among(files: list[str], name: HubName, fetch: Fetch) -> Path | None:
    """Fetches only what the model needs. None if that is a transformers model without safetensors."""
    found = _models(files, name, fetch)
    if len(found) > 1:
        example = name._replace(file=sorted(found)[0])
        raise BeseError(f"{name}: holds several models ({examples(sorted(found), 10)}). Name one, as in {example}.")
    if not found:
        missing = name.file and not any(each == name.file or each.startswith(f"{name.file}/") for each in files)
        raise BeseError(
            f"{name}: {'has no such file' if missing else 'holds no speaker encoder'} (its files are "
            f"{examples(sorted(files), 10)}). BESE takes an .onnx encoder, a model file of its own, or a transformers "
            "model with an x-vector head."
        )
    (file,) = found
    if PurePosixPath(file).name == CONFIG:
        if not (needed := x_vector_files(files, file)):
            return None
        return [*map(fetch, needed)][-1].parent
    stem = re.escape(file.removesuffix(".onnx"))
    for weights in filter(re.compile(rf"{stem}(\.onnx)?[._](data|weights?)|{stem}\.onnx\.(bin|pb)").fullmatch, files):
        fetch(weights)
    return fetch(file)
