"""How a step tells the loop that it cannot go on."""


class Stalled(Exception):
    """This step makes no progress; the next one may."""


class Jammed(Stalled):
    """No size of the duals let a solver meet the rows. A diagnosis is quicker than the steps that are left."""


class Unbounded(Exception):
    """The objective has no minimum."""


class NoSolution(Exception):
    """The sampled problem looks infeasible. Only a diagnosis can prove it."""
