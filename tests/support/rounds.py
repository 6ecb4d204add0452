import os


def rounds(quick, soak):
    """How much of a stress test to do: `make soak` sets CORRFLOW_SOAK."""
    return soak if os.environ.get("CORRFLOW_SOAK") else quick
