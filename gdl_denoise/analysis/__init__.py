"""What the flow of a global budget says about an image: edges, complexity, location and attention."""

from gdl_denoise.analysis.budget import Complexity, attention, complexity
from gdl_denoise.analysis.contours import edges
from gdl_denoise.analysis.location import Location, locate

__all__ = ["Complexity", "Location", "attention", "complexity", "edges", "locate"]
