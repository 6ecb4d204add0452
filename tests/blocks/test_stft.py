import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow import blocks
from corrflow.runtime import Flowgraph, GraphError
from jig import signal


def through(x, *chain, frame=None, tags=()):
    sink = blocks.VectorSink()
    Flowgraph().connect(blocks.VectorSource(x, rate=8000, tags=tags), *chain, sink).run(frame=frame)
    return sink


@given(
    n=st.integers(1, 300),
    size=st.integers(4, 70),
    share=st.floats(0.05, 1),
    channels=st.sampled_from([None, 3]),
    dtype=st.sampled_from([np.float32, np.float64, np.complex64, np.complex128]),
    frame=st.integers(1, 100),
)
def test_a_round_trip_gives_back_values_length_type_and_rate(n, size, share, channels, dtype, frame):
    x, hop = signal(n, channels, dtype), max(1, int(share * size))
    inverse = blocks.ISTFT(size, hop, "hamming", real=not np.iscomplexobj(x))
    sink = through(x, blocks.STFT(size, hop, "hamming"), blocks.Gain(1), inverse, frame=frame)
    assert (sink.data.shape, sink.data.dtype) == (x.shape, x.dtype)
    assert sink.input_streams[0].rate == pytest.approx(8000)
    np.testing.assert_allclose(sink.data, x, rtol=0, atol=200 * np.finfo(dtype).eps)


def test_a_tag_lands_on_the_spectrum_centred_on_it_and_comes_back():
    x, tags = np.eye(400)[160], [(0, "start", None), (160, "pulse", None)]
    spectra = through(x, blocks.STFT(64), tags=tags)
    assert spectra.received_tags[1].offset == np.abs(spectra.data[:, 0]).argmax()
    back = through(x, blocks.STFT(64), blocks.ISTFT(64), tags=tags)
    assert [(tag.offset, tag.key) for tag in back.received_tags] == [(0, "start"), (160, "pulse")]


def test_a_window_that_loses_samples_is_refused():
    with pytest.raises(ValueError, match="shorter hop"):
        blocks.ISTFT(16, hop=16)


def test_spectra_of_another_size_are_refused():
    with pytest.raises(GraphError, match="9 bins a channel"):
        through(signal(), blocks.STFT(32), blocks.ISTFT(16))
