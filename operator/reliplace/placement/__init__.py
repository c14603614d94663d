"""The placement algorithms. The names in `__all__` are the public API."""

from reliplace.placement.algorithms import ALGORITHMS, place
from reliplace.placement.draft import UnplaceableError

__all__ = ["ALGORITHMS", "UnplaceableError", "place"]
