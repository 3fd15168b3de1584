import gc
import os
import sys

# As the command does, and before NumPy is imported. On a busy machine its threads mostly wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # by default the collector would spend a minute of the suite on objects that stay


def pytest_collection_finish():
    if "asyncua" in sys.modules:
        from tests.opcua_nodes import share_standard_nodes

        share_standard_nodes()
    gc.collect()
    gc.freeze()
