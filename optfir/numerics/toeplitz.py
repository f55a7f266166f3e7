"""Positive definite Toeplitz systems that change a little from one to the next, in memory that grows as N."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from optfir.support.deadline import Deadline
from optfir.support.values import Array

SOLVED = 1e-7  # the residual, against the right side
LEAST_ITERATIONS, SIZE_PER_ITERATION = 6, 300  # Levinson's recursion costs about size/300 iterations
MOST_ITERATIONS = 40  # past this with an exact preconditioner, round-off is in the way
CHECKED_EVERY = 1024  # orders of the recursion between looks at the clock
LOADINGS = (1e-15, 1e-13, 1e-11)  # of the diagonal: what is added to it until the recursion stays definite


class ToeplitzSolver:
    """Conjugate gradients, preconditioned by a circulant or an earlier matrix's inverse for as long as that serves."""

    def __init__(self, size: int, deadline: Deadline) -> None:
        self._deadline = deadline
        self._size, self._bins = size, scipy.fft.next_fast_len(2 * size, real=True)
        self._inverse: Callable[[Array], Array] | None = None

    def use(self, column: Array) -> None:
        """Take the matrix with this first column."""
        self._column, self._is_exact = column, False
        self._symbol = 2 * self._spectrum(column).real - column[0]

    def solve(self, right: Array) -> Array:
        """The solution, as nearly as round-off allows."""
        if not self._is_exact:
            patience = max(self._size // SIZE_PER_ITERATION, LEAST_ITERATIONS)
            solution, solved = self._iterate(right, self._inverse or self._circulant(), patience)
            if solved:
                return solution
            self._inverse, self._is_exact = self._levinson(), True
        return self._iterate(right, self._inverse or self._circulant(), MOST_ITERATIONS)[0]

    def _iterate(self, right: Array, inverse: Callable[[Array], Array], most: int) -> tuple[Array, bool]:
        solution, direction, residual, energy = np.zeros(self._size), np.zeros(self._size), right, np.inf
        enough = SOLVED * np.linalg.norm(right)
        for _ in range(most):
            self._deadline.check()
            guess = inverse(residual)
            before, energy = energy, float(guess @ residual)
            direction = guess + energy / before * direction
            image = self._signal(self._symbol * self._spectrum(direction))
            if not (energy > 0 and direction @ image > 0):
                break
            step = energy / (direction @ image)
            solution, residual = solution + step * direction, residual - step * image
            if np.linalg.norm(residual) <= enough:
                break
        return solution, bool(np.linalg.norm(residual) <= enough)

    def _circulant(self) -> Callable[[Array], Array]:
        """Division by the symbol, smoothed by Fejér's kernel so that it is positive."""
        smooth = 2 * self._spectrum(self._column * (1 - np.arange(self._size) / self._size)).real - self._column[0]
        return lambda vector: self._signal(self._spectrum(vector) / smooth)

    def _levinson(self) -> Callable[[Array], Array] | None:
        """The inverse, from the predictor by the Gohberg-Semencul formula."""
        attempts = (self._predictor(loading) for loading in LOADINGS)
        if (first := next((found for found in attempts if found is not None), None)) is None:
            return None
        factors = self._spectrum(np.array([first, np.append(0, first[:0:-1])]))

        def inverse(vector: Array) -> Array:
            both = factors * self._spectrum(self._signal(factors.conj() * self._spectrum(vector)))
            return self._signal(both[0] - both[1])

        return inverse

    def _predictor(self, loading: float) -> Array | None:
        """The prediction filter over the root of its error, or None if round-off makes the matrix indefinite.

        SciPy's recursion is slower at these sizes, cannot be interrupted, and goes on where it is indefinite.
        """
        taps, backwards = np.eye(1, self._size)[0], self._column[:0:-1].copy()
        error = self._column[0] * (1 + loading)
        for order in range(1, self._size):
            if not order % CHECKED_EVERY:
                self._deadline.check()
            reflection = -taps[:order].dot(backwards[-order:]) / error
            if not abs(reflection) < 1:
                return None
            taps[1 : order + 1] += reflection * taps[order - 1 :: -1]
            error *= 1 - reflection * reflection
        return taps / np.sqrt(error)

    def _spectrum(self, signal: Array) -> Array:
        return scipy.fft.rfft(signal, self._bins)

    def _signal(self, spectrum: Array) -> Array:
        return scipy.fft.irfft(spectrum, self._bins)[..., : self._size]
