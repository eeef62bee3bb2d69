import os

# The tests run side by side, and idle BLAS threads would take each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
