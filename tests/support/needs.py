import os

import pytest


def missing(reason):
    """Skip for want of something on this machine. In CI everything must be there, so fail."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)
