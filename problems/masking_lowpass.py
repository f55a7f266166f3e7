"""A frequency-response masking lowpass: from 0.6 to 0.61 with 119 taps, where one filter needs 419."""

import scipy.signal

import optfir as of

STRETCH = 9
shape, upper, lower = of.Filter(45, name="shape"), of.Filter(41, name="upper"), of.Filter(33, name="lower")
lowpass = shape.stretched(STRETCH) * upper + (1 - shape.stretched(STRETCH)) * lower
problem = of.Problem(minimize=of.PeakError(of.Band(0, 0.6), of.Band(0.61, 1, gain=0)).on(lowpass))

# Each filter designed by itself. The masks pass the images of the shape, and of its complement, up to the edge.
edges = {shape: (0.51, 0.6), upper: (4.6 / STRETCH, 0.61), lower: (0.6, 6.51 / STRETCH)}
start = {one: scipy.signal.remez(one.numtaps, [0, *edges[one], 1], [1, 0], fs=2) for one in edges}

if __name__ == "__main__":
    print(of.refine(problem, start))
