"""Optimal FIR filter design: any convex constraint, checked between the grid points.

State a `Problem` from terms, then ``solve()`` it or hand it to a search such as `minimum_order`.
"""

import lazy_loader as _lazy

__version__ = "0.3.0"

# Names load on first use, so that `optfir --help` does not wait for cvxpy.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
