"""The noise model in plain NumPy, with loops and full matrices. It shares no code with the package."""

import numpy as np
from scipy.fft import dct
from scipy.signal import freqz
from scipy.special import logsumexp, softmax


def jumps(x):
    raw = np.abs(np.diff(x))
    cut = raw.copy()
    for t in range(2, len(raw) - 2):
        cut[t] = min(raw[t], 2.5 * raw[[t - 2, t - 1, t + 1, t + 2]].max())
    return np.r_[cut[0], cut]


def local_variance(x):
    """For a length that is a multiple of 4, up to 256."""
    sizes = jumps(x).reshape(-1, 4).mean(1)
    count, logs = len(sizes), np.log(sizes**2 + 0.0025 * np.mean(sizes**2)) / 2
    logs = np.maximum(logs - logs.mean(), -2)
    levels = np.linspace(-2, max(logs.max(), 2), 16)
    shape = 1 / max(np.abs(np.diff(logs)).mean() ** 2, 1 / 8)
    seen = [np.exp(shape * (1 + log - levels - np.exp(log - levels))) for log in logs]
    moves = 2 * (np.eye(16, k=1) + np.eye(16, k=-1) + 1 / 16) / (count + 6)
    transition = moves + np.diag(1 - moves.sum(1))
    means = []
    for block in range(count):
        before, after = np.ones(16), np.ones(16)
        for likelihood in seen[:block]:
            before = (before * likelihood) @ transition
        for likelihood in seen[:block:-1]:
            after = transition @ (after * likelihood)
        means.append(np.average(levels, weights=before * seen[block] * after))
    variance = np.exp(2 * (means - np.mean(means))) + 0.04
    return np.interp(np.arange(len(x)), 4 * np.arange(count) + 1.5, variance)


def cosines(x, count):
    return dct(x, norm="ortho")[..., :count]


def spectrum(row, frequencies):
    power = np.abs(freqz(row.ma, row.ar, np.r_[0, frequencies])[1]) ** 2
    return power[1:] / np.abs(1 - np.exp(1j * frequencies)) ** (2 * row.d) + row.floor * power[0]


def marginal(y, regressors, covariance):
    """The log likelihood with flat priors on the coefficients and on log scale; and that scale."""
    contrasts = np.linalg.svd(regressors)[2][len(regressors) :]
    y, covariance = contrasts @ y, contrasts @ covariance @ contrasts.T
    squares = y @ np.linalg.solve(covariance, y)
    return -(np.linalg.slogdet(covariance)[1] + len(y) * np.log(squares)) / 2, squares / len(y)


def posterior(y, regressors, spectra, weights, shapes, shape_prior, size=16):
    """The log likelihood ratio, the posterior mean of log f, and the probability of a change.

    `weights` has a row for no change and one for a change.
    """
    table = np.empty((1 + len(shapes), len(spectra), 2))
    for g, f in enumerate(spectra):
        table[0, g] = marginal(y, regressors, np.diag(f))
        for k, d in enumerate(shapes):
            design = np.vstack([d, regressors])
            error = np.linalg.inv(design / f @ design.T)[0, 0]
            table[1 + k, g] = marginal(y, regressors, np.diag(f) + size * error * np.outer(d, d))
    joint = table[..., 0] + np.log(np.vstack([weights[0], np.outer(shape_prior, weights[1])]))
    shares = softmax(joint)
    log_spectrum = np.sum(shares * np.log(table[..., 1])) + shares.sum(0) @ np.log(spectra)
    return logsumexp(joint[1:]) - logsumexp(joint[0]), log_spectrum, shares[1:].sum()
