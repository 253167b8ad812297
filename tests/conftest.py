import os

# The tests run one process to a core, where BLAS's spinning threads only slow the others down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Likewise a waiting MPICH rank should sleep, since some tests start more ranks than there are cores.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
