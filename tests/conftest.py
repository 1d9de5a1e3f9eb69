import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real records, which is not part of the project. In CI its absence is a failure."""
    folder = Path(os.environ.get("RT6C_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the real records are absent: set RT6C_TEST_DATA to their folder")
    return folder
