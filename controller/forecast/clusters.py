"""Day types by k-means (Cardo-Miota 2019, III.B)."""

import numpy as np

from controller.series import Floats, Ints

_TYPES = 5


def day_types(profiles: Floats) -> tuple[Floats, Ints]:
    """The centroids of these daily profiles, and each day's type."""
    from sklearn.cluster import KMeans

    fit = KMeans(min(_TYPES, len(np.unique(profiles, axis=0))), n_init=3, random_state=0).fit(profiles)
    return np.maximum(fit.cluster_centers_, 0.0), fit.labels_.astype(np.int64)
