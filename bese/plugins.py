"""Users' own classes, named ``package.module:Class``.

Importing a module runs it. So one is imported only if the user has named it: with ``--import``, in ``BESE_IMPORT``,
to ``bese.load``, or in a conf that they train with. That a stored file names it is never enough.
"""

import importlib
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from bese.errors import BeseError

Kind = TypeVar("Kind")
VARIABLE = "BESE_IMPORT"  # entries as for allow_imports, separated as in PATH
_allowed: dict[str, str] = {}  # each module, and a folder where it may lie


def is_class_name(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def _is_module_name(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def _parse(entry: "str | os.PathLike[str]") -> tuple[str, str]:
    folder, name = os.path.split(os.fspath(entry))
    module = name.partition(":")[0].removesuffix(".py")
    if not _is_module_name(module):
        raise BeseError(f"{os.fspath(entry)!r} is not a module. Write mine, package.mine or some/folder/mine.py.")
    return module, os.path.abspath(folder)


def allow_imports(modules: "str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None") -> None:
    """Let this process import these when a model needs them: each ``mine``, ``package.mine`` or ``folder/mine.py``.

    A module that is not installed is looked for in the folder before its name, or else in the working directory.
    """
    _allowed.update(map(_parse, [modules] if isinstance(modules, str | os.PathLike) else modules or ()))


def allowed_imports() -> dict[str, str]:
    """Each allowed module, and the entry that allows it in another process."""
    folders = dict(map(_parse, filter(None, os.environ.get(VARIABLE, "").split(os.pathsep)))) | _allowed
    return {module: os.path.join(folder, module) for module, folder in folders.items()}


def allow_class(name: str, folders: Iterable[Path]) -> None:
    """For a class that the user's own conf names. Its module may lie in any of ``folders``."""
    module = _split(name)[0]
    for folder in folders:
        path = folder.joinpath(*module.split("."))
        if path.with_suffix(".py").is_file() or (path / "__init__.py").is_file():
            return allow_imports(folder / module)
    if module not in allowed_imports():
        allow_imports(module)


def _split(name: str) -> tuple[str, str]:
    module, _, attribute = name.partition(":")
    if not (_is_module_name(module) and attribute.isidentifier()):
        raise BeseError(f"{name!r} does not name a class. Write it as package.module:Class.")
    return module, attribute


def find_class(name: str, base: type[Kind]) -> type[Kind]:
    module, attribute = _split(name)
    if (entry := allowed_imports().get(module)) is None:
        raise BeseError(
            f"{name} is a class from outside BESE, and importing its module would run it. If you trust that module, "
            f"name it: `--import {module}`, or `bese.load(..., imports=[{module!r}])`."
        )
    if (folder := os.path.dirname(entry)) not in sys.path:
        sys.path.append(folder)  # last, so that nothing there hides an installed package
        importlib.invalidate_caches()
    try:
        imported = importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise BeseError(
                f"{name}: no module {module} is installed or in {folder}. Put it there, or give `--import "
                f"FOLDER/{module}`."
            ) from None
        raise BeseError(f"{name}: importing {module} failed: {type(error).__name__}: {error}. Correct it.") from error
    found = getattr(imported, attribute, None)
    if not (isinstance(found, type) and issubclass(found, base)):
        place = getattr(imported, "__file__", None) or module
        raise BeseError(f"{name}: {place} has no subclass of bese.{base.__name__} called {attribute}. Check the name.")
    return found
