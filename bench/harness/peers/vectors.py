"""scikit-learn, FAISS and SciPy on the self-join of vectors. Each imports only its own library."""

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from .job import Job

Ids = NDArray[np.int64]
Vectors = NDArray[np.float32]

FAISS_BLOCK_ROWS = 4096
# FAISS works in float32, so it searches a little farther and its pairs are measured again.
FAISS_PADDING = 1.01


def read(path: str) -> tuple[Ids, Vectors]:
    table = pq.read_table(path)
    values = table["vector"].combine_chunks().flatten().to_numpy()
    return table["id"].to_numpy(), values.reshape(len(table), -1)


def write(job: Job, ids: Ids, vectors: Vectors, i: Ids, j: Ids, radius: float) -> None:
    """Writes each candidate that is within the radius once, the earlier row on the left."""
    i, j = i[i < j], j[i < j]
    offsets = np.subtract(vectors[i], vectors[j], dtype=np.float64)
    apart = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    near = apart <= radius
    job.write(id_left=ids[i[near]], id_right=ids[j[near]], distance=apart[near])


def by_scikit_learn(job: Job, path: str, radius: float, algorithm: str) -> None:
    from sklearn.neighbors import NearestNeighbors

    job.start()
    ids, vectors = read(path)
    search = NearestNeighbors(radius=radius, algorithm=algorithm, n_jobs=job.cores)
    graph = search.fit(vectors.astype(np.float64)).radius_neighbors_graph(mode="distance")
    i, j = np.repeat(np.arange(len(ids)), np.diff(graph.indptr)), graph.indices
    job.write(id_left=ids[i[i < j]], id_right=ids[j[i < j]], distance=graph.data[i < j])


def by_faiss(job: Job, path: str, radius: float) -> None:
    """Searches each block among the rows up to it, which is half the work of all against all."""
    import faiss

    faiss.omp_set_num_threads(job.cores)
    job.start()
    ids, vectors = read(path)
    index = faiss.IndexFlatL2(vectors.shape[1])
    earlier, later = [], []
    for start in range(0, len(vectors), FAISS_BLOCK_ROWS):
        block = vectors[start : start + FAISS_BLOCK_ROWS]
        index.add(block)
        ends, _, found = index.range_search(block, FAISS_PADDING * radius**2)
        earlier.append(found)
        later.append(start + np.repeat(np.arange(len(block)), np.diff(ends.astype(np.int64))))
    write(job, ids, vectors, np.concatenate(earlier), np.concatenate(later), radius)


def by_scipy(job: Job, path: str, radius: float, search: str) -> None:
    from scipy.spatial import cKDTree

    job.start()
    ids, vectors = read(path)
    tree = cKDTree(vectors, leafsize=32, balanced_tree=False)
    if search == "query_pairs":
        i, j = tree.query_pairs(radius, output_type="ndarray").T
    else:
        found = tree.query_ball_point(tree.data[tree.indices], radius, workers=job.cores)
        i, j = np.repeat(tree.indices, [len(rows) for rows in found]), np.concatenate(found)
    write(job, ids, vectors, i, j, radius)
