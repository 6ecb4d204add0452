"""Files to arrays and back, in bounded memory. It knows no graph and no block."""
