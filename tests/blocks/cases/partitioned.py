import numpy as np
from scipy.signal import lfilter

from corrflow import blocks
from corrflow.dsp.cancellation.clock import Alignment
from corrflow.dsp.cancellation.survey import Survey
from jig import Case, signal


def knowing(response, delay):
    """A filter that starts at the true response, so that all of d is explained from the first sample."""
    bins = 32 if np.iscomplexobj(response) else 17
    found = Survey(Alignment((delay,) * len(response)), 40, 16, 0, 0, response, np.zeros((len(response), 3, bins)))
    made = blocks.FDMCC.from_survey(found, follow=False)
    made.frozen = True
    return made


def echo(x, response, delay):
    x = np.pad(x.reshape(len(x), -1), ((9, 9), (0, 0)))
    return sum(lfilter(taps, 1, column) for taps, column in zip(response, x.T, strict=True))[9 - delay : -9 - delay]


def case(x, response, delay, tolerance):
    y, d = echo(x, response, delay), signal(dtype=x.dtype, seed=5)
    return Case(lambda: knowing(response, delay), [x, d], lambda *_: (y, d - y), tolerance=tolerance)


CASES = [
    case(signal(), signal(40, seed=1)[None], 3, 1e-9),
    case(signal(channels=2, dtype=np.complex64), signal(2, 40, np.complex128, seed=1), -4, 1e-6),
]
