"""The editor: a canvas on which a graph is built while it runs. Its model is `workbench.sketches`."""
