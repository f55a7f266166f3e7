"""Forms as conditions and measures: each gives its rows on a grid, and judges a filter on its whole band."""
