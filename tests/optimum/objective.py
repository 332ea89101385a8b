"""The estimators' objectives in NumPy alone, and a search of them from many starts at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special


def log_terms(eta, link, shape, mirrored):
    """log p, log(1 - p) and the log of the density. `shape` has a row for each row of eta."""
    if mirrored:
        log_q, log_p, log_density = log_terms(-eta, link, shape, False)
    elif link == "logit":
        log_p = -np.logaddexp(0, -eta)
        log_q = np.where(eta < 0, np.log1p(-np.exp(log_p)), log_p - eta)
        log_density = log_p + log_q
    elif link == "probit":
        log_p, log_q = special.log_ndtr(eta), special.log_ndtr(-eta)
        log_density = -(eta**2) / 2 - np.log(2 * np.pi) / 2
    elif link == "cauchit":
        small = np.arctan2(1, np.abs(eta)) / np.pi
        low, high = np.log(small), np.log1p(-small)
        log_p, log_q = np.where(eta < 0, low, high), np.where(eta < 0, high, low)
        log_density = -np.log(np.pi * (1 + eta**2))
    else:
        log_t = np.where(shape == 0, -eta, -np.log1p(np.maximum(shape * eta, -1)) / shape)
        t = np.exp(log_t)
        log_p, log_q = -t, np.where(t < 1e-17, log_t, np.log(-np.expm1(-t)))
        log_density = np.where(np.isfinite(log_t), (shape + 1) * log_t - t, -np.inf)
    return log_p, log_q, log_density


def density_slope(eta, link, shape, mirrored):
    """The derivative of the log of the density."""
    if mirrored:
        return -density_slope(-eta, link, shape, False)
    if link == "gev":
        return (-log_terms(eta, link, shape, False)[0] - 1 - shape) / (1 + shape * eta)
    return {"logit": -np.tanh(eta / 2), "probit": -eta, "cauchit": -2 * eta / (1 + eta**2)}[link]


def _finite(values):
    return np.where(np.isfinite(values), values, 0)


@dataclass
class Objective:
    """Minus the penalised log-likelihood. Each array has a row for each point being searched."""

    Z: np.ndarray  # with a column of ones first
    scale: np.ndarray  # the slopes in the user's units are theta * scale
    offset: np.ndarray | float
    events: np.ndarray  # each row's weight as an event
    non_events: np.ndarray
    shape: np.ndarray
    link: str = "logit"
    mirrored: bool = False
    firth: bool = False
    ridge: float = 0.0
    lasso: float = 0.0
    log_f: float = 0.0

    def _rows(self, eta):
        log_p, log_q, log_density = log_terms(eta, self.link, self.shape[:, None], self.mirrored)
        a, b = self.events, self.non_events
        loglik = np.where(a > 0, a * log_p, 0) + np.where(b > 0, b * log_q, 0)
        up, down = _finite(np.exp(log_density - log_p)), _finite(np.exp(log_density - log_q))
        slope = _finite(density_slope(eta, self.link, self.shape[:, None], self.mirrored))
        curvature = a * up * (up - slope) + b * down * (down + slope)
        information = (a + b) * up * down
        return loglik, a * up - b * down, curvature, information, 2 * slope - up + down

    def _gram(self, factors):
        return (self.Z.T * factors[:, None, :]) @ self.Z

    def evaluate(self, theta):
        """The value, the gradient, and a positive definite matrix near the Hessian."""
        with np.errstate(all="ignore"):
            eta = theta @ self.Z.T + self.offset
            loglik, score, curvature, information, rate = self._rows(eta)
            value, slopes = -loglik.sum(axis=1), theta * self.scale
            hessian = self._gram(_finite(curvature))
            if self.firth:
                root = np.sqrt(information @ self.Z**2) + 1e-150
                # The rows' own singular values keep digits that their Gram matrix would lose.
                rows = _finite(np.sqrt(information)[..., None] * self.Z / root[:, None])
                _, lengths, axes = np.linalg.svd(np.linalg.qr(rows, "r"))
                values, vectors = lengths**2, axes.transpose(0, 2, 1)
                log_det = np.log(values).sum(axis=1) + 2 * np.log(root).sum(axis=1)
                value = np.where(values[:, -1] > 1e-13, value - log_det / 2, np.inf)
                half = vectors / root[..., None] / np.sqrt(values[:, None])
                score = score + ((self.Z @ half) ** 2).sum(axis=2) * information * rate / 2
            value += (self.ridge * slopes**2 / 2 + self.lasso * np.abs(slopes)).sum(axis=1)
            pull, bend = self.ridge * slopes, self.ridge + 0 * slopes
            if self.log_f:
                each = np.logaddexp(slopes / 2, -slopes / 2)
                value += self.log_f * each[:, 1:].sum(axis=1)
                pull = pull + self.log_f * np.tanh(slopes / 2) / 2
                bend = bend + self.log_f * np.exp(-2 * each)
            gradient = pull * self.scale - _finite(score) @ self.Z
            if self.lasso:  # The least of the subgradients.
                reach = self.lasso * self.scale
                at_zero = gradient - np.clip(gradient, -reach, reach)
                gradient = np.where(theta == 0, at_zero, gradient + reach * np.sign(theta))
            hessian += (bend * self.scale**2)[:, None] * np.eye(len(self.scale))
        return np.where(np.isnan(value), np.inf, value), gradient, hessian

    def newton_step(self, theta, gradient, hessian):
        if self.lasso:
            free = (theta != 0) | (gradient != 0)
            hessian = hessian * np.maximum(free[:, None] & free[..., None], np.eye(len(self.scale)))
        with np.errstate(all="ignore"):
            root = np.sqrt(np.abs(np.einsum("sii->si", hessian))) + 1e-100
            values, vectors = np.linalg.eigh(_finite(hessian / root[:, None] / root[..., None]))
            along = np.einsum("sij,si->sj", vectors, gradient / root)
            step = -np.einsum("sij,sj->si", vectors, along / (np.abs(values) + 1e-13)) / root
        return _finite(step) * ((theta != 0) | (gradient != 0) if self.lasso else 1)

    def distance_under_firth(self, theta, gradient, hessian):
        """To the optimum, in the standard errors of `hessian`, which lacks the penalty's curvature.

        Beside a far row that can be a hundred times the rest, so differences supply it.
        """
        widths = 1e-5 / np.sqrt(np.abs(np.einsum("sii->si", hessian)) + 1e-100)
        whole = np.empty_like(hessian)
        for j, axis in enumerate(np.eye(theta.shape[1])):
            above, below = (self.evaluate(theta + sign * widths * axis)[1] for sign in (1, -1))
            whole[:, j] = (above - below) / (2 * widths[:, j, None])
        step = self.newton_step(theta, gradient, (whole + whole.transpose(0, 2, 1)) / 2)
        return np.sqrt(np.abs(np.einsum("si,sij,sj->s", step, hessian, step)))

    def _of_points(self, chosen):
        rows = {name: getattr(self, name)[chosen] for name in ("events", "non_events", "shape")}
        return replace(self, **rows)

    def descend(self, theta, safe, n_steps):
        """Every start takes damped Newton steps, of its own length. One that is outside the link's
        support moves towards `safe`. Returns the first and last values, the first decrements, and
        the last points."""
        theta, (value, gradient, hessian) = theta.copy(), self.evaluate(theta)
        step = self.newton_step(theta, gradient, hessian)
        first, decrement = value.copy(), np.sqrt(np.abs((step * gradient).sum(axis=1)))
        length, a = np.ones(len(theta)), np.arange(len(theta))
        left = decrement**2
        if self.firth and (near := (decrement > 1e-6) & (decrement < 0.1)).any():
            at = theta[near], gradient[near], hessian[near]
            decrement[near] = self._of_points(near).distance_under_firth(*at)
        for _ in range(n_steps):
            a = a[
                np.isinf(value[a]) | (left[a] * length[a] > 1e-7) | (length[a] == 1) & (left[a] > 0)
            ]
            if not len(a):
                break
            is_outside, here = np.isinf(value[a]), theta[a]
            trial = np.where(
                is_outside[:, None], (here + safe[a]) / 2, here + length[a, None] * step[a]
            )
            if self.lasso:
                trial[:, 1:] *= (trial * here >= 0)[:, 1:]
            found, gradient, hessian = self._of_points(a).evaluate(trial)
            onward = self.newton_step(trial, gradient, hessian)
            is_lower = (found < value[a]) | is_outside
            moved, gain = a[is_lower], np.abs(onward * gradient).sum(axis=1)[is_lower]
            theta[moved], value[moved] = trial[is_lower], found[is_lower]
            step[moved], left[moved] = onward[is_lower], np.where(gain > 1e-9, gain, 0)
            length[a] = np.where(is_lower, np.minimum(4 * length[a], 1), length[a] / 5)
        return first, value, decrement, theta
