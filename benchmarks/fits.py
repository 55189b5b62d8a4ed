"""One timed fit, in a process of its own: python -m benchmarks.fits NAME RATINGS.parquet ITEMS.parquet"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd
import scipy.sparse as sp
from cmfrec import CMF
from implicit.als import AlternatingLeastSquares
from threadpoolctl import threadpool_limits

from mmfa import Recommender
from mmfa_core.kernels.compiled import thread_count


def as_matrix(events: pd.DataFrame) -> sp.coo_matrix:
    """Users and items are numbered in the order in which they first occur."""
    values = events["rating"].to_numpy(np.float32) if "rating" in events else np.ones(len(events), np.float32)
    return sp.coo_matrix((values, (pd.factorize(events["user"])[0], pd.factorize(events["item"])[0])))


def implicit_als() -> AlternatingLeastSquares:
    with threadpool_limits(1, "blas"):
        return AlternatingLeastSquares(64, num_threads=thread_count())


def seconds(name: str, ratings: pd.DataFrame, items: pd.DataFrame) -> float:
    """Ours starts from the frames, with ids as text. The peers are handed their matrix ready made."""
    if name == "mmfa":
        Recommender().fit(ratings[:20_000], items)  # loads the kernels
        started = time.perf_counter()
        Recommender().fit(ratings, items)
        return time.perf_counter() - started

    matrix = as_matrix(ratings).tocsr() if name == "implicit" else as_matrix(ratings)
    with threadpool_limits(1, "blas"):  # as both peers advise
        started = time.perf_counter()
        if name == "implicit":
            implicit_als().fit(matrix, show_progress=False)
        else:
            CMF(k=40, nthreads=thread_count(), verbose=False).fit(matrix)
        return time.perf_counter() - started


if __name__ == "__main__":
    print(seconds(sys.argv[1], pd.read_parquet(sys.argv[2]), pd.read_parquet(sys.argv[3])))
