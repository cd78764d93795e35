"""The paper's experiments, run from recipes."""

from .runner import run_studies

__all__ = ["run_studies"]
