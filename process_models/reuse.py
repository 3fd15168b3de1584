"""Derives a function from a model once, where a study, a preview or a new estimate asks for the same one again."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

from process_models.model import Model

T = TypeVar("T")

_KEPT = 16  # of each name, so that the many plants of a study neither fill the memory nor push out its filter


@dataclass(frozen=True)
class _Request:
    key: bytes
    derive: Callable[[], Any] = field(compare=False)


def is_built_in(model: Model) -> bool:
    """Typed equations count, since the model holds them. A model that wraps a plug-in's does not."""
    parts = (model, getattr(model, "inner", model))
    return all(type(each).__module__.startswith(("process_models.", "controller_service.")) for each in parts)


def reused(derive: Callable[[], T], name: str, model: Model, *settings: object) -> T:
    """Return `derive()`, which must depend only on the other arguments, and which nobody may change.

    A plug-in's equations may depend on anything, so they are always derived anew.
    """
    if not is_built_in(model):
        return derive()
    try:
        key = pickle.dumps((model, settings))
    except Exception:  # it holds symbols, say
        return derive()
    return cast(T, _answers(name)(_Request(key, derive)))


@cache
def _answers(_name: str) -> Callable[[_Request], Any]:
    return lru_cache(maxsize=_KEPT)(lambda request: request.derive())
