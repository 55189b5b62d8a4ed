"""One timed fit, in a process of its own: python -m benchmarks.fits NAME RATINGS.parquet ITEMS.parquet"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from mmfa_core.kernels.compiled import thread_count


def seconds(name: str, ratings: pd.DataFrame, items: pd.DataFrame) -> float:
    """Ours starts from the frames, with ids as text. The peers are handed their matrix ready made."""
    if name == "mmfa":
        from mmfa_core import Recommender

        Recommender().fit(ratings[:2000])  # loads the kernels
        started = time.perf_counter()
        Recommender().fit(ratings, items)
        return time.perf_counter() - started

    places = pd.factorize(ratings["user"])[0], pd.factorize(ratings["item"])[0]
    matrix = sp.coo_matrix((ratings["rating"].to_numpy(np.float32), places))
    if name == "implicit":
        from implicit.als import AlternatingLeastSquares
    else:
        from cmfrec import CMF
    # As both peers advise. After the imports, because the limit reaches only the libraries already loaded.
    with threadpool_limits(1, "blas"):
        if name == "implicit":
            model, matrix = AlternatingLeastSquares(64, iterations=15, num_threads=thread_count()), matrix.tocsr()
        else:
            model = CMF(k=40, nthreads=thread_count(), verbose=False)
        started = time.perf_counter()
        model.fit(matrix, **({"show_progress": False} if name == "implicit" else {}))
        return time.perf_counter() - started


if __name__ == "__main__":
    print(seconds(sys.argv[1], pd.read_parquet(sys.argv[2]), pd.read_parquet(sys.argv[3])))
