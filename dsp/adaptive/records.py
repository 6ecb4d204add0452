"""The scalars that Python and the kernels share."""

from __future__ import annotations

import numpy as np

SETTINGS = np.dtype(
    [
        ("taps", "i8"),
        ("channels", "i8"),
        ("size", "i8"),  # M
        ("free", "i8"),  # M − K
        ("stride", "i8"),  # From one vector of M values to the next.
        ("every", "i8"),
        ("due", "i8"),  # The sample after which the weights are next recorded, or −1, and their row in that record.
        ("row", "i8"),
        ("rule", "i8"),  # The addresses of the hook and of its values.
        ("values", "i8"),
        ("order", "i8"),
        ("step", "f8"),
        ("sharpness", "f8"),  # 1/σ²
        ("outlier", "f8"),  # The |e/σ|² beyond which a sample is one; or 0, and then g < 0.1 decides.
        ("forgetting", "f8"),
        ("delta", "f8"),
        ("room", "f8"),  # What max_norm² leaves for ‖w − q‖².
        ("rounding", "f8"),  # Below this share of ‖x‖², ‖u‖² is only rounding error.
        ("ceiling", "f8"),  # The largest |d|² that is a usable sample.
        ("failed_power", "f8"),  # The |e|² and 1/σ² for which a weighting failed.
        ("failed_sharpness", "f8"),
        ("failed", "?"),
        ("frozen", "?"),
        ("constrained", "?"),
        ("bounded", "?"),
        ("robust", "?"),
        ("normalized", "?"),
        ("auto_step", "?"),
        ("auto_sigma", "?"),
        ("auto_delta", "?"),
        ("plain", "?"),  # Nothing needs the level of the input.
    ],
    align=True,
)

# A change here is a change to the state file's format.
STATE = np.dtype(
    [
        ("count", "i8"),  # Samples taken.
        ("skipped", "i8"),
        ("outliers", "i8"),
        ("diverged_at", "i8"),  # −1 while all is well.
        ("peak", "f8"),  # The largest power that d, or the starting weights, can account for.
        ("alarm", "f8"),  # The |e|² above which divergence is suspected.
        ("start", "f8"),  # ‖w‖² of the starting weights.
        ("power", "f8"),  # The running mean of ‖u‖², and the number of samples in it.
        ("averaged", "i8"),
        ("struck", "i8"),  # The samples until the last impulse in x has left the regressor.
        ("pace", "f8"),  # The automatic step, as a share of 1/power.
        ("updates", "i8"),  # Since the pace last changed, and the summed squares of the weights' moves in that time.
        ("walked", "f8"),
        ("slot", "i8"),  # Affine projection: where the next regressor goes.
        ("gathered", "f8"),  # Recursive filters: Σ λⁿ⁻ⁱ g‖u‖², and the samples of warming up that are left.
        ("warming", "i8"),
        ("bluntest", "f8"),  # The lowest 1/σ² since the warm-up was last extended.
    ],
    align=True,
)

# A running robust level. There are two: of |e|², and of the power of the newest sample of x.
LEVEL = np.dtype([("value", "f8"), ("lowest", "f8"), ("seen", "i8"), ("run", "i8")], align=True)
ERROR, INPUT = range(2)

# The rows of a filter's table of vectors. The last two serve the automatic step.
WEIGHTS, QUIESCENT, SCRATCH, ANCHOR, LAST = range(5)
