"""Active learning from a cell's recipe: which strain paths to simulate, and on which grid."""

from .workflow import learn

__all__ = ["learn"]
