"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""
