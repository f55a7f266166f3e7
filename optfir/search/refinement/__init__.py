"""Local optima of problems that are not convex."""

from optfir.search.refinement.search import refine

__all__ = ["refine"]
