"""The cheapest chain of filters that meets a specification."""

from optfir.search.multistage.search import multistage

__all__ = ["multistage"]
