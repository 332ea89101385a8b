"""The error of King and Zeng's bias correction when Q is estimated from random probes."""

import numpy as np
from scipy import sparse, special

import fastrare as fr

COLUMNS = 2500
# Rows, entries a row, alpha, tau, and the true intercept.
CASES = [(20_000, 10, 1.0, None, -4), (20_000, 10, 0.1, None, -4), (5_000, 20, 1.0, 0.02, -1.5)]


def draw(n, per_row, intercept):
    rng = np.random.default_rng(0)
    columns = (COLUMNS * rng.random(per_row * n) ** 2).astype(int)
    starts = np.arange(n + 1) * per_row
    X = sparse.csr_array((np.ones(per_row * n), columns, starts), (n, COLUMNS))
    X.sum_duplicates()
    X.data[:] = 1
    return X, rng.random(n) < special.expit(X @ rng.normal(0, 0.4, COLUMNS) + intercept)


def exact_bias(X, y, params, alpha, tau):
    """The bias, and the standard errors that it is measured in."""
    Z = sparse.hstack([np.ones((len(y), 1)), X], format="csr")
    p, w1 = special.expit(Z @ params), tau / y.mean()
    D = np.where(y, w1, (1 - tau) / (1 - y.mean())) * p * (1 - p)
    ridge = np.diag(np.r_[0, np.full(COLUMNS, alpha)])
    inverse = np.linalg.inv((Z.T @ (Z * D[:, None])).toarray() + ridge)
    blocks = (Z[first : first + 2000] for first in range(0, len(y), 2000))
    Q = np.concatenate([(block * (block @ inverse)).sum(axis=1) for block in blocks])
    return inverse @ (Z.T @ (D * Q * ((1 + w1) * p - w1) / 2)), np.sqrt(inverse.diagonal())


if __name__ == "__main__":
    print("| rows | events | alpha | tau | largest correction | error, RMS | largest error |")
    print("|---|---|---|---|---|---|---|")
    for n, per_row, alpha, tau, intercept in CASES:
        X, y = draw(n, per_row, intercept)
        plain, probed = (
            fr.RareEventLogit(tau=tau, alpha=alpha, bias_correction=on).fit(X, y).params_.to_numpy()
            for on in (False, True)
        )
        bias, errors = exact_bias(X, y, plain, alpha, tau or y.mean())
        missed = (plain - probed - bias) / errors
        print(
            f"| {n:,} | {y.sum():,} | {alpha:g} | {tau or '–'} | {np.abs(bias / errors).max():.2f} "
            f"| {np.sqrt(np.mean(missed**2)):.3f} | {np.abs(missed).max():.3f} |"
        )
