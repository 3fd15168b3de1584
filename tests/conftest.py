import os

# As the command does, and before NumPy is imported. On a busy machine its threads mostly wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
