"""The recursions of the adaptive filters, and their state. `corrflow.blocks` is the way to use them.

Symbols: x is the regressor, d the wanted signal, y = wᴴx and e = d − y. The constraint Cᴴw = f leaves w = q + Pw,
and u = Px is the part of x that can move the weights. g is the weight that the correntropy kernel gives to a sample.

    sample                    the way of one sample through any filter; start here
    lms, affine, recursive    what each family learns from it
    custom                    the same for a filter with an `update` of its own
    engine                    the Python side: the weights, the settings, and the way into a kernel
    hooks, weighting          how a filter's own `weighting` or `update` is compiled and called
    projection                P, in O(MK) or O(M)
    automatic                 the running estimates behind the "auto" settings
    guards                    bad samples, divergence and the bound on the norm
    window                    the regressor
    vectors, instructions     the SIMD arithmetic that the kernels are written in
    records, denormals        the scalars shared with Python, and the processor's mode
"""
