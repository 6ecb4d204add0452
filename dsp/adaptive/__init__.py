"""The recursions of the adaptive filters, and their state. `corrflow.blocks` is the way to use them.

Symbols: x is the regressor, d the wanted signal, y = wᴴx and e = d − y. The constraint Cᴴw = f leaves w = q + Pw,
and u = Px is the part of x that can move the weights. g is the weight that the correntropy kernel gives to a sample.

    lms, affine, recursive    one update rule each
    engine                    what the rules share: the regressor, the weights and the settings
    projection                P, in O(MK) or O(M)
    weighting, automatic      g, and the running estimates behind the "auto" settings
    guards                    bad samples, divergence and the bound on the norm
    window                    the regressor, and the record of the weights
    vectors, lanes            the SIMD arithmetic that the kernels are written in
    records, denormals        the scalars shared with Python, and the processor's mode

Numba's cache notices a change only in a kernel's own file: after editing a helper, delete `__pycache__` here.
"""
