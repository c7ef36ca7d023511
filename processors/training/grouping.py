"""McMillin's grouping of channels whose transmittance profiles are alike."""

import numpy as np

from processors.arrays import Float, Int


def group(transmittance: Float, wavenumber: Float, least_correlation: float, span: float) -> Int:
    """Merge the two most correlated groups, again and again, while the limits allow.

    Args:
        transmittance: (sample, channel) over all levels and profiles.
        wavenumber: (channel) cm-1.
        span: cm-1 that a group may cover.

    Returns:
        (channel) its group, counted from 0 in the order of their mean wavenumbers.
    """
    covariance = np.cov(transmittance, rowvar=False)
    size, low, high = np.ones(wavenumber.size), wavenumber.copy(), wavenumber.copy()
    owner = np.arange(wavenumber.size)
    spread = np.sqrt(covariance.diagonal())

    def correlations(i: int) -> Float:
        allowed = (size > 0) & (np.maximum(high, high[i]) - np.minimum(low, low[i]) <= span)
        allowed[i] = False
        return np.where(allowed, covariance[i] / (spread * spread[i]), -np.inf)

    def look_again(i: int) -> None:
        row = correlations(i)
        partner[i], best[i] = row.argmax(), row.max()

    partner, best = np.zeros(wavenumber.size, int), np.empty(wavenumber.size)
    for i in range(wavenumber.size):
        look_again(i)
    while best.max() >= least_correlation:
        i = int(best.argmax())
        j = int(partner[i])
        share = size[j] / (size[i] + size[j])
        merged = (1 - share) * covariance[i] + share * covariance[j]
        merged[i] = (1 - share) * merged[i] + share * merged[j]
        covariance[i] = covariance[:, i] = merged
        spread[i], low[i], high[i] = np.sqrt(merged[i]), min(low[i], low[j]), max(high[i], high[j])
        size[i], size[j], best[j] = size[i] + size[j], 0, -np.inf
        owner[owner == j] = i
        stale = (size > 0) & ((partner == i) | (partner == j) | (correlations(i) > best))
        for k in {i, *np.flatnonzero(stale).tolist()}:
            look_again(k)

    _, found = np.unique(owner, return_inverse=True)
    means = np.bincount(found, wavenumber) / np.bincount(found)
    return np.asarray(np.argsort(np.argsort(means, kind="stable"))[found])
