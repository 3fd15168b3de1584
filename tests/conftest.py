import gc
import os
import sys

import pytest

# As the command does, and before NumPy is imported. On a busy machine its threads mostly wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # by default the collector would spend a minute of the suite on objects that stay


def pytest_collection_finish():
    if "asyncua" in sys.modules:
        from tests.support.opcua_nodes import share_standard_nodes

        share_standard_nodes()
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def own_last_use(tmp_path_factory):
    """Keep what the services of these tests leave behind apart from the developer's, and from other modules'."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FERMENTD_LAST_USE", str(tmp_path_factory.mktemp("last-use")))
        yield
