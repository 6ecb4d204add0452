"""Decode a satellite's AX.25 frames from BPSK in an audio recording. Usage: decode_ax25.py [FILE BAUD CENTRE_HZ]

The centre need only be within half the baud rate of the carrier: try 1500 Hz at 1200 baud, and 12000 Hz at 9600.
With no arguments it makes up a pass, with Doppler and noise.
"""

import binascii
import sys

import numpy as np
from scipy.signal import hilbert

from corrflow import blocks

FLAG = "01111110"


def baseband(audio, rate, centre):
    return blocks.FrequencyShift(-centre)(audio if np.iscomplexobj(audio) else hilbert(audio), rate=rate)


def decode(x, sps):
    """The frames whose checksum is right, without it."""
    soft = blocks.PSKReceiver("bpsk", sps)(x, last=True)
    bits = 1 - blocks.SymbolsToBits("bpsk", differential=True)(soft).astype(int)  # NRZI: a change is a zero.
    descrambled = bits[17:] ^ bits[5:-12] ^ bits[:-17]  # G3RUH: 1 + x¹² + x¹⁷.
    frames = []
    for stream in descrambled, bits:  # Not every satellite scrambles.
        for stuffed in "".join(map(str, stream)).split(FLAG):
            frame = np.array(list(stuffed.replace("111110", "11111")), int)
            if len(frame) >= 18 * 8 and len(frame) % 8 == 0 and checksum(frame[:-16]) == "".join(map(str, frame[-16:])):
                frames.append(np.packbits(frame[:-16], bitorder="little").tobytes())
    return frames


def checksum(bits):
    return f"{binascii.crc_hqx(np.packbits(bits).tobytes(), 0xFFFF) ^ 0xFFFF:016b}"


def made_up_pass():
    """Audio at 48 kHz, of three frames at 9600 baud near 12 kHz."""
    address, line = bytes(byte << 1 for byte in b"CQ    0N0CALL0") + b"\x03\xf0", FLAG * 20
    for number in range(3):
        bits = np.unpackbits(bytearray(address + b"Telemetry frame %d" % number), bitorder="little")
        line += ("".join(map(str, bits)) + checksum(bits)).replace("11111", "111110") + FLAG * 20
    scrambled = [0] * 17
    for bit in line:
        scrambled.append(int(bit) ^ scrambled[-12] ^ scrambled[-17])
    pulses = blocks.PulseShaper(5)(blocks.BitsToSymbols("bpsk", differential=True)(1 - np.array(scrambled)), last=True)
    channel = blocks.Channel(frequency=14e3, drift=-500, clock=80, noise="gaussian(0.3)", seed=1)
    return channel(np.pad(pulses, 5000), rate=48e3, last=True).real


if __name__ == "__main__":
    if len(sys.argv) not in (1, 4):
        sys.exit(__doc__)
    audio, rate = blocks.read_file(sys.argv[1]) if sys.argv[1:] else (made_up_pass(), 48e3)
    baud, centre = map(float, sys.argv[2:] or (9600, 12e3))
    frames = decode(baseband(audio if audio.ndim == 1 else audio[:, 0], rate, centre), rate / baud)
    for frame in frames:
        to, sender = (bytes(byte >> 1 for byte in frame[k : k + 6]).strip() for k in (0, 7))
        print(f"{sender!r} to {to!r}, {len(frame)} bytes: {frame[16:48]!r}")
    print(f"{len(frames)} frames")
