"""Packages that only some features need."""

from importlib import import_module
from types import ModuleType

from dispdask.errors import InputError


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import a module that comes with an extra of pyproject.toml, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which could not be imported ({error}). "
            f'Install it with: pip install "dispdask[{extra}]"'
        ) from None
