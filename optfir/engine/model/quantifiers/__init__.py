"""The parts that stand for several others: their worst, and every value of a parameter."""
