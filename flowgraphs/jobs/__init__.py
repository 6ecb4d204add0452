"""The jobs on recordings: `identify`, `cancel` and `beamform`."""
