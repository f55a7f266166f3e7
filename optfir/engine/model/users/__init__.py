"""Users' own cvxpy."""
