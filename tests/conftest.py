import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("JAXDLM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXDLM_DATA to the folder of real data")
    return Path(folder)
