"""Each format of response gives a `Sweep`, and `selection` finds the response in it."""
