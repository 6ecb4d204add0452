"""The sound-card blocks, against a stand-in for sounddevice and against PortAudio on ALSA's file device."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from corrflow.blocks import AudioSink, AudioSource, NullSink, VectorSink, VectorSource
from corrflow.runtime import BlockError, Flowgraph, GraphError
from jig import signal
from needs import missing
from soundcard import PortAudioError, SoundCard

pytestmark = pytest.mark.filterwarnings("error")

X = signal(400, channels=2, dtype=np.float32) / 8


@pytest.fixture
def plug_in(monkeypatch):
    cards = []

    def plug_in(*arguments, **settings):
        cards.append(SoundCard(*arguments, **settings))
        monkeypatch.setitem(sys.modules, "sounddevice", cards[-1])
        return cards[-1]

    yield plug_in
    assert all(stream.closed for card in cards for stream in card.streams)


@pytest.mark.parametrize("frame", [1, 7, 65536])
@pytest.mark.parametrize(("channels", "dtype"), [(None, np.float32), (2, np.float64)])
def test_a_source_gives_what_the_card_records(frame, channels, dtype, plug_in):
    card = plug_in(recording := X if channels else X[:, 0])
    source, sink = AudioSource(16000, channels, dtype=dtype, device="USB"), VectorSink()
    Flowgraph().connect(copy.deepcopy(pickle.loads(pickle.dumps(source))), sink).run(samples=333, frame=frame)
    np.testing.assert_array_equal(sink.data, recording[:333].astype(dtype), strict=True)
    assert (card.streams[0].samplerate, card.streams[0].device, sink.input_streams[0].rate) == (16000, "USB", 16000)


@pytest.mark.parametrize("frame", [1, 7, 65536])
@pytest.mark.parametrize("samples", [X, X[:, 0].astype(np.float64)], ids=["stereo", "mono"])
def test_a_sink_plays_every_sample(frame, samples, plug_in):
    card = plug_in()
    Flowgraph().connect(VectorSource(samples, rate=1000), copy.deepcopy(AudioSink())).run(frame=frame)
    np.testing.assert_array_equal(np.concatenate(card.played).squeeze(), samples)
    assert (card.streams[0].samplerate, card.streams[0].drained) == (1000, True)


@pytest.mark.parametrize("frame", [7, 65536])
def test_an_overflow_of_the_card_is_counted_and_tagged(frame, plug_in):
    plug_in(X, faults=[2, 5])
    source, sink = AudioSource(8000, 2), VectorSink()
    with pytest.warns(UserWarning, match="samples were lost"):
        Flowgraph().connect(source, sink).run(samples=400, frame=frame)
    assert source.report() == {"overruns": 2}
    assert [(tag.offset, tag.key) for tag in sink.received_tags] == [(100, "overrun"), (250, "overrun")]


def test_a_graph_that_falls_behind_loses_a_counted_number_of_samples(plug_in):
    card = plug_in(X)
    with AudioSource(1000, 2, buffer=0.1) as source:
        np.testing.assert_array_equal(source(100), X[:100])
        card.streams[0].deliver(X[:5])
        with pytest.warns(UserWarning, match="samples were lost"):
            np.testing.assert_array_equal(source(5), X[:5])
    assert source.report() == {"overruns": 1, "dropped": 300}


def test_clipping_and_underruns_are_counted(plug_in):
    card, sink = plug_in(faults=[0, 2]), AudioSink(40)
    with pytest.warns(UserWarning) as caught:
        Flowgraph().connect(VectorSource([0.5, 3, -np.inf, np.nan, 1, 0]), sink).run(frame=2)
    assert np.concatenate(card.played).ravel().tolist() == [0.5, 1, -1, 0, 1, 0]
    assert (sink.report(), len(caught)) == ({"clipped": 3, "underruns": 1}, 2)


def test_the_card_starts_with_a_full_buffer_and_a_shorter_sound_is_still_played(plug_in):
    for length, first in ((400, 200), (30, 30)):
        card = plug_in()
        Flowgraph().connect(VectorSource(X[:length], rate=1000), AudioSink(latency=0.2)).run(frame=7)
        assert len(card.played[0]) == first and card.streams[0].drained
        np.testing.assert_array_equal(np.concatenate(card.played), np.float32(X[:length]))


def test_a_stop_does_not_wait_for_a_long_frame_to_play(plug_in):
    card, sink = plug_in(), AudioSink()
    graph = Flowgraph().connect(VectorSource(X, rate=1000), sink)
    card.on_write = graph.stop
    graph.run()
    assert (len(card.played[0]), sink.report()) == (50, {"dropped": 350})


def test_a_device_that_is_missing_or_goes_away_gives_a_clear_error(plug_in):
    def unplug():
        raise PortAudioError("Unanticipated host error")

    plug_in(X)
    with pytest.raises(BlockError, match=r"cannot open .* 3 channels.*python -m sounddevice"):
        Flowgraph().connect(AudioSource(8000, 3), NullSink()).run(10)
    with pytest.raises(BlockError, match=r"sample 400.*unplugged"):
        Flowgraph().connect(AudioSource(8000, 2), NullSink()).run(1000)
    plug_in().on_write = unplug
    with pytest.raises(BlockError, match="unplugged"):
        Flowgraph().connect(VectorSource(X, 8000), AudioSink()).run()


@pytest.mark.parametrize(("source", "message"), [(VectorSource(X), "no sample rate"), (VectorSource([1j], 8), "real")])
def test_a_stream_that_cannot_be_played_is_refused(source, message):
    with pytest.raises(GraphError, match=message):
        Flowgraph().connect(source, AudioSink()).check()


def test_a_missing_extra_gives_the_pip_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(BlockError, match="pip install sounddevice"):
        Flowgraph().connect(AudioSource(), NullSink()).run(10)


SCRIPT = """
import sys
import numpy as np
from corrflow import blocks
from corrflow.runtime import Flowgraph
try:
    import sounddevice
except (ImportError, OSError):
    sys.exit(77)
Flowgraph().connect(blocks.FileSource("in.f32", channels=2, rate=48000), blocks.AudioSink(device="out")).run(frame=999)
Flowgraph().connect(blocks.AudioSource(48000, 2, device="in"), blocks.FileSink("recorded.npy")).run(20000, frame=777)
"""


def test_real_portaudio_plays_and_records_through_alsa_files(tmp_path):
    if sys.platform != "linux":
        missing("ALSA is only on Linux")
    samples = signal(30_000, channels=2, dtype=np.float32) / 8
    samples.tofile(tmp_path / "in.f32")
    # ALSA reads its configuration once in a process. This one is all that it sees, so no real card is touched.
    device = 'type file; slave.pcm { type null }; format "raw"'
    (tmp_path / "alsa.conf").write_text(
        "pcm.default { type null }\n"  # PortAudio aborts without one.
        f'pcm.out {{ {device}; file "played.f32" }}\npcm.in {{ {device}; file "/dev/null"; infile "in.f32" }}\n'
    )
    environment = {**os.environ, "ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)
    if done.returncode == 77:
        missing("sounddevice or PortAudio is not installed")
    assert done.returncode == 0, done.stderr
    played = np.fromfile(tmp_path / "played.f32", np.float32).reshape(-1, 2)
    np.testing.assert_array_equal(played[played.any(axis=1)], samples)
    np.testing.assert_array_equal(np.load(tmp_path / "recorded.npy"), samples[:20_000])
