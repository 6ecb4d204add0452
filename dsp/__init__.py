"""The mathematics: constraints, arrays, noise laws, compiled kernels and theory."""
