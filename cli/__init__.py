"""The `corrflow` command."""
