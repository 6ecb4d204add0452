"""The two ways in which a graph fails."""


class GraphError(ValueError):
    """The graph is wired wrongly, or cannot advance."""


class BlockError(RuntimeError):
    """A block raised an exception, which is chained as the cause.

    Attributes:
        block: the block's name.
        sample: the first input sample of the frame that failed, or the cause's own `sample` if it has one.
    """

    def __init__(self, message: str, block: str = "", sample: int = 0) -> None:
        super().__init__(message)
        self.block = block
        self.sample = sample
