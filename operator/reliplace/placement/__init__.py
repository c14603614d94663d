"""The placement algorithms. The names in `__all__` are the public API."""

from reliplace.placement.algorithms import ALGORITHMS, place
from reliplace.placement.draft import UnplaceableError
from reliplace.placement.exhaustive import exhaustive_optimum
from reliplace.placement.spread import zone_spread

__all__ = ["ALGORITHMS", "UnplaceableError", "exhaustive_optimum", "place", "zone_spread"]
