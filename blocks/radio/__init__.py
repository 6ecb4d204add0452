"""Modems: pulses, synchronisation, bits, channels and equalisers."""
