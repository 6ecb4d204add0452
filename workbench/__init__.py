"""What works on any graph: loading a script, settings, the diagram, writing Python, and Monte Carlo runs."""
