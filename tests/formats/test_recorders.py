"""Sound and radio files as recorders leave them: with wrong lengths, in lossy codecs, and with a tuner's settings."""

import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from corrflow.blocks import FileSource, VectorSink, read_file, write_file
from corrflow.formats import reader
from corrflow.runtime import Flowgraph
from jig import signal

pytestmark = pytest.mark.filterwarnings("error")

PCM = (signal(4000, channels=2) * 4000).astype("<i2")
X = PCM / 32768
TONE = 0.5 * np.sin(2 * np.pi * 440 * np.arange(30_000) / 44100)


def chunk(name, content, size=None):
    return struct.pack("<4sI", name, len(content) if size is None else size) + content + bytes(len(content) % 2)


def wav(*chunks, rate=8000):
    body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, rate, 4 * rate, 4, 16)) + b"".join(chunks)
    return chunk(b"RIFF", body)


INFO = chunk(b"LIST", b"INFO" + chunk(b"ICMT", b"a remark."))
TRAILERS = {
    "none": b"",
    "list": INFO,
    "several": INFO + chunk(b"acid", bytes(range(23))) + chunk(b"id3 ", b"x" * 5000),
    "unknown": chunk(b"_PMX", b"<x>odd.</x>") + INFO + chunk(b"axml", b"x" * 40),
    "id3": b"ID3\3\0\0\0\0\0\x0a" + bytes(10),
    "tag": b"TAG" + b"a title".ljust(125),
}


@pytest.mark.parametrize("trailer", TRAILERS.values(), ids=TRAILERS)
def test_a_stale_size_is_passed_but_a_trailing_chunk_is_no_samples(trailer, tmp_path):
    (path := tmp_path / "a.wav").write_bytes(wav(chunk(b"data", PCM.tobytes())) + trailer)
    np.testing.assert_array_equal(read_file(path)[0], X)
    path.write_bytes(wav(chunk(b"data", PCM[:1000].tobytes())) + PCM[1000:].tobytes() + trailer)
    with pytest.warns(UserWarning, match="says 1000 samples.*all 4000"):
        np.testing.assert_array_equal(read_file(path)[0], X)
    path.write_bytes(wav(chunk(b"data", PCM.tobytes(), 2**31 - 1)) + trailer)  # As written to a pipe.
    with pytest.warns(UserWarning, match="the 4000 samples that are there"):
        np.testing.assert_array_equal(read_file(path)[0], X)


@pytest.mark.parametrize(("name", "subtype"), [("a.ogg", "VORBIS"), ("a.ogg", "OPUS"), ("a.w64", None), ("a.au", None)])
def test_a_file_cut_anywhere_gets_a_warning(name, subtype, tmp_path):
    soundfile.write(path := tmp_path / name, signal(120_000) / 8, 48000, subtype)
    content, samples = path.read_bytes(), read_file(path)[0]
    for end in (len(content) * 2 // 3, len(content) - 4, content.rfind(b"OggS")):
        path.write_bytes(content[:end])
        with pytest.warns(UserWarning, match="truncated"):
            found = read_file(path)[0]
        np.testing.assert_array_equal(found, samples[: len(found)])


@pytest.mark.parametrize("trailer", [b"", chunk(b"acid", bytes(24))], ids=["bare", "trailer"])
def test_a_size_that_wrapped_past_4_gib_is_unwrapped(trailer, tmp_path):
    with open(path := tmp_path / "a.wav", "wb") as file:  # It is sparse, so it takes no room.
        file.write(wav(chunk(b"data", PCM.tobytes())))
        file.seek(2**32 - PCM.nbytes, 1)
        file.write(PCM.tobytes() + trailer)
    with pytest.warns(UserWarning, match="out of date"):
        source = FileSource(path)
    assert source.length == 2**30 + 4000
    np.testing.assert_array_equal(np.vstack(list(source._reader.chunks(2**30))), X)
    path.unlink()


@pytest.mark.parametrize(
    ("form", "subtype", "endian"),
    [
        *[("WAV", subtype, "FILE") for subtype in ("PCM_U8", "PCM_24", "FLOAT", "ULAW", "IMA_ADPCM", "GSM610")],
        *[(form, "PCM_16", "FILE") for form in ("WAVEX", "RF64", "AIFF", "AU", "CAF", "FLAC")],
        ("WAV", "PCM_16", "BIG"),
    ],
)
def test_any_layout_with_the_header_of_an_earlier_moment_is_read_whole(form, subtype, endian, tmp_path):
    early, late = tmp_path / f"early.{form.lower()[:4]}", tmp_path / "late"
    soundfile.write(early, X[:1280, 0], 8000, subtype, endian, form)
    soundfile.write(late, X[:3840, 0], 8000, subtype, endian, form)
    content = late.read_bytes()
    start = {"AU": 24, "FLAC": 42}.get(form) or content.index(b"SSND" if form == "AIFF" else b"data") + 8
    start += 4 * (form == "CAF")
    path = early.with_suffix(".wav") if form == "WAVEX" else early
    path.write_bytes(early.read_bytes()[:start] + content[start:])
    with pytest.warns(UserWarning, match="out of date"):
        np.testing.assert_array_equal(read_file(path)[0], soundfile.read(late)[0])


def test_joined_recordings_are_not_cut_short_in_silence(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"data", PCM.tobytes())) * 2)
    for name in ("1.ogg", "2.ogg"):
        soundfile.write(tmp_path / name, TONE[:5000], 44100)
    (tmp_path / "a.ogg").write_bytes((tmp_path / "1.ogg").read_bytes() + (tmp_path / "2.ogg").read_bytes())
    for name in ("a.wav", "a.ogg"):
        with pytest.warns(UserWarning, match="several recordings joined"):
            FileSource(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "subtype"),
    [("a.mp3", None), ("a.ogg", "VORBIS"), ("a.ogg", "OPUS"), ("a.wav", "GSM610"), ("a.wav", "G721_32")],
)
def test_a_lossy_file_read_in_pieces_and_in_several_runs_is_one_whole_read(name, subtype, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_VALUES", 4096)
    soundfile.write(path := tmp_path / name, TONE, 48000, subtype)
    graph = Flowgraph().connect(FileSource(path), sink := VectorSink())
    for samples in (5000, 9001, None):
        graph.run(samples)
    np.testing.assert_array_equal(sink.data, soundfile.read(path, dtype=sink.data.dtype.name)[0])


@pytest.fixture(params=[44100, 22050, 8000])
def mp3(request, tmp_path):
    """A path, an MP3 file's bytes, and its samples. Its loud start has larger frames than the rest."""
    samples = np.r_[signal(3000) / 4, TONE / 10]
    soundfile.write(path := tmp_path / "a.mp3", samples, request.param)
    return path, path.read_bytes(), soundfile.read(path, dtype="float32")[0]


def with_count(content, frames):
    place = content.index(b"Xing") + 8
    return content[:place] + struct.pack(">I", frames) + content[place + 4 :]


def test_the_length_in_an_mp3_header_is_checked_against_its_frames(mp3):
    path, content, samples = mp3
    path.write_bytes(with_count(content, 5))
    with pytest.warns(UserWarning, match="out of date"):
        np.testing.assert_array_equal(read_file(path)[0], samples)
    path.write_bytes(with_count(content, 2**32 - 1))
    with pytest.warns(UserWarning, match="truncated"):
        found = read_file(path)[0]
    np.testing.assert_array_equal(found[: len(samples)], samples)
    assert len(found) < len(samples) + 1152


def test_an_mp3_with_no_length_or_inside_a_wav_is_read_whole(mp3):
    path, content, samples = mp3
    tag = b"ID3\3\0\0\0\0\1\0" + b"\xff\xfb\x90\0" * 32
    path.write_bytes(tag + content[content.index(content[:2], content.index(b"LAME") + 36) :])
    # Without the header the decoder does not know the encoder's delay.
    np.testing.assert_allclose(read_file(path)[0][1105:][: len(samples)], samples, atol=1e-6)
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 0x55, 1, 44100, 16000, 1, 0))
    path.write_bytes(chunk(b"RIFF", b"WAVE" + form + chunk(b"data", with_count(content, 2**31))))
    with pytest.warns(UserWarning, match="truncated"):
        np.testing.assert_array_equal(read_file(path)[0][: len(samples)], samples)


def test_a_huge_length_with_no_samples_behind_it_is_refused(tmp_path):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 2**60, 2**60, 2**58, 0))
    content = wav(chunk(b"data", b"", 2**32 - 1))
    (tmp_path / "a.wav").write_bytes(b"RF64" + content[4:12] + sizes + content[12:])
    with pytest.raises(ValueError, match="truncated"):
        FileSource(tmp_path / "a.wav")


AUXI = chunk(b"auxi", bytes(32) + struct.pack("<II", 7_100_000, 8000) + bytes(124))
XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000" SampleRate="8000"/></SDR-XML-Root>'
DATA = chunk(b"data", PCM.tobytes())
PACKETS = [chunk(b"kiwi", bytes(10)) + chunk(b"data", part.tobytes()) for part in np.split(PCM, 40)]


@pytest.mark.parametrize(
    ("name", "chunks"),
    [
        ("a.wav", [AUXI, DATA]),
        ("after.wav", [DATA, AUXI]),
        ("console.wav", [chunk(b"auxi", XML.encode("utf-16-le")), DATA]),
        ("perseus.wav", [chunk(b"rcvr", struct.pack("<I", 7_100_000) + bytes(30)), DATA]),
        ("20260302T100000Z_7100000_host_iq.wav", PACKETS),
        ("SDRSharp_20260302_100000Z_7100kHz_IQ.wav", [DATA]),
        ("SDRSharp_20260302_100000Z_7,100,000Hz_IQ.wav", [DATA]),
        ("SDRSharp_20260302_100000Z_7,100kHz_IQ.wav", [DATA]),
        ("iq_7,1MHz.wav", [DATA]),
        ("baseband_7100000Hz_10-00-00_02-03-2026.wav", [DATA]),
        ("HDSDR_20260302_100000Z_7100kHz_RF.wav", [DATA]),
    ],
)
def test_an_sdr_programs_wav_is_one_complex_channel_with_its_frequency(name, chunks, tmp_path):
    (path := tmp_path / name).write_bytes(wav(*chunks))
    source = FileSource(path)
    assert (source.frequency, source.rate, source.channels) == (7.1e6, 8000, None)
    np.testing.assert_array_equal(source(9999), X @ [1, 1j])
    np.testing.assert_array_equal(read_file(path, iq=False)[0], X)
    np.testing.assert_array_equal(read_file(path, columns="ch1")[0], X[:, 1])


@pytest.mark.parametrize("name", ["SDRSharp_20260302_100000Z_0Hz_IQ.wav", "SDRSharp_20260302_100000Z_IQ.wav"])
def test_a_recording_of_an_unknown_frequency_is_still_complex(name, tmp_path):
    (tmp_path / name).write_bytes(wav(DATA))
    source = FileSource(tmp_path / name)
    assert (source.dtype, source.frequency) == (complex, None)


@pytest.mark.parametrize(
    ("name", "chunks"),
    [
        ("tone_1kHz.wav", [DATA]),
        ("HDSDR_20260302_100000Z_7100kHz_AF.wav", [AUXI, DATA]),
        ("gqrx_20260302_100000_145800000.wav", [DATA]),
    ],
)
def test_demodulated_sound_stays_stereo(name, chunks, tmp_path):
    (tmp_path / name).write_bytes(wav(*chunks))
    source = FileSource(tmp_path / name)
    assert (source.channels, source.frequency) == (2, None)


@pytest.mark.parametrize(
    ("name", "rate", "frequency"),
    [
        ("gqrx_20260302_100000_145800000_96000_fc.raw", 96e3, 145.8e6),
        ("2026-03-02_10-00-00_6000000SPS_1701300000Hz.cf32", 6e6, 1701.3e6),
        ("gqrx_2015.03.02_10.00.00_145800000_96000_fc.raw", 96e3, 145.8e6),
        ("g001_433.92M_250k.cf32", 250e3, 433.92e6),
        ("pass_2.4MSps_137.1MHz.cfile", 2.4e6, 137.1e6),
        ("tone_1kHz.cf32", None, None),
    ],
)
def test_a_raw_files_name_gives_its_rate_and_frequency(name, rate, frequency, tmp_path):
    (z := signal(100, dtype=np.complex64)).tofile(tmp_path / name)
    source = FileSource(tmp_path / name)
    assert (source.rate, source.frequency) == (rate, frequency)
    np.testing.assert_array_equal(source(999), z, strict=True)


@pytest.mark.parametrize(
    ("channels", "store", "form"),
    [(2, "int16", "WAV"), (1, "uint8", "WAV"), (3, "int16", "WAVEX"), (1, "int24", "WAVEX"), (2, None, "WAVEX")],
)
def test_a_wav_of_over_two_channels_or_16_bits_is_extensible(channels, store, form, tmp_path):
    samples = np.round(signal(99, channels=channels) * 8) / 128
    write_file(path := tmp_path / "a.wav", samples, 8000, store=store)
    assert soundfile.info(path).format == form
    np.testing.assert_array_equal(soundfile.read(path, always_2d=True)[0], samples)
    assert wavfile.read(path)[1].size == samples.size
