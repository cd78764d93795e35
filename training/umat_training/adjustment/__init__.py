"""A simulated material brought to a few tests of the real one."""

from .workflow import adjust

__all__ = ["adjust"]
