"""Blocks that end a stream: arrays, files, devices and the scopes."""
