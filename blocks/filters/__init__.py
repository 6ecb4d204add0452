"""Filters with given coefficients, changes of rate, and the short-time Fourier transform."""
