"""How unknowns become a response, how a bound on it is stated on them, and how they become taps."""
