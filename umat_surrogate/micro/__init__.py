"""Microstructures and the materials that simulate them."""

from .dns import Dns
from .j2 import J2
from .microstructure import Microstructure
from .sca import Sca

__all__ = ["J2", "Dns", "Microstructure", "Sca"]
