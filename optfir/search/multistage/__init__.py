"""The cheapest chain of filters that meets a specification."""

from optfir.search.multistage.resampling import resampler
from optfir.search.multistage.search import multistage

__all__ = ["multistage", "resampler"]
