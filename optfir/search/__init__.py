"""Many solves: the least order, the narrowest transition, sweeps, and word length."""
