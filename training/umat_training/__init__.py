"""Training for umat-surrogate's models. It needs torch, which is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from umat_surrogate.support.errors import require

if TYPE_CHECKING:
    from .adjustment import adjust
    from .api import refine, study, train
    from .learning import learn

__all__ = ["adjust", "learn", "refine", "study", "train"]
_HOMES = {"adjust": ".adjustment", "learn": ".learning"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("torch", "train")
    return getattr(import_module(_HOMES.get(name, ".api"), __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
