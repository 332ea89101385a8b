"""A plain NumPy and SciPy reading of the models, to check the library against."""

import numpy as np
from scipy import special, stats


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def probabilities(eta, link="logit", shape=0.0):
    """p, 1 - p and dp/deta. Beside the named links there are "gev" and "gev-mirrored"."""
    if link in ("cloglog", "gev-mirrored"):
        q, p, density = probabilities(-eta, "gev", shape)
        return p, q, density
    if link in ("loglog", "gev"):
        law = stats.genextreme(-shape)
    else:
        law = {"logit": stats.logistic, "probit": stats.norm, "cauchit": stats.cauchy}[link]
    with np.errstate(all="ignore"):
        return law.cdf(eta), law.sf(eta), law.pdf(eta)


def loglik(eta, y, weights=1.0, link="logit", shape=0.0):
    p, q, _ = probabilities(eta, link, shape)
    return np.sum(special.xlogy(weights * y, p) + special.xlogy(weights * (1 - y), q))


def fit(X, y, weights=None, *, link="logit", shape=0.0, free_shape=False, alpha=0.0, offset=0.0):
    """Fisher scoring with step halving. Returns the parameters and the inverse information.

    The intercept comes first, and a free shape, which starts at `shape`, last.
    """
    Z, w = with_ones(X), np.ones(len(y)) if weights is None else weights
    k = Z.shape[1]
    ridge = np.r_[0, np.full(k - 1, alpha), np.zeros(int(free_shape))]

    def evaluate(theta):
        eta, xi = Z @ theta[:k] + offset, theta[k] if free_shape else shape
        p, q, density = probabilities(eta, link, xi)
        jacobian = Z * density[:, None]
        if free_shape:
            up, down = (probabilities(eta, link, xi + h)[0] for h in (1e-5, -1e-5))
            jacobian = np.column_stack([jacobian, (up - down) / 2e-5])
        precision = w / np.where(p * q > 1e-300, p * q, np.inf)
        score = jacobian.T @ (precision * np.where(y > 0, q, -p)) - ridge * theta
        information = jacobian.T @ (jacobian * precision[:, None]) + np.diag(ridge)
        return loglik(eta, y, w, link, xi) - ridge @ theta**2 / 2, score, information

    theta = np.zeros(k)
    if free_shape:
        fixed = fit(X, y, w, link=link, shape=shape, alpha=alpha, offset=offset)
        theta = np.r_[fixed[0], shape]
    value, score, information = evaluate(theta)
    for _ in range(1000):
        step = np.linalg.solve(information, score)
        if score @ step < 1e-15:
            return theta + step, np.linalg.inv(information)
        while not (trial := evaluate(theta + step))[0] >= value - 1e-13 * abs(value):
            step /= 2
        theta, (value, score, information) = theta + step, trial
    raise RuntimeError("The twin did not converge.")


def errors_apart(theta, exact, cov):
    """The largest difference, in standard errors."""
    return np.max(np.abs(np.asarray(theta) - exact) / np.sqrt(np.diag(cov)))
