"""Sources of noise, from Gaussian to impulsive."""
