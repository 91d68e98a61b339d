"""Problems drawn at random with known answers, and then written as users write them."""

from .draw import TRAITS, Draw
from .families import FAMILIES

__all__ = ["FAMILIES", "TRAITS", "Draw"]
