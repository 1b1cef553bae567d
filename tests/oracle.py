"""The paper's formulas in plain NumPy, with full matrices. It shares no code with the package."""

import numpy as np
from scipy import integrate, optimize

WINDOWS = {
    "bartlett": lambda u: np.clip(1 - u, 0, None),
    "parzen": lambda u: np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * np.clip(1 - u, 0, None) ** 3),
    "tukey-hanning": lambda u: np.where(u <= 1, (1 + np.cos(np.pi * u)) / 2, 0),
}


def statistic(u, functional):
    n = len(u)
    z, t = np.cumsum(u) / np.sqrt(n), np.arange(1, n) / n
    if functional == "VS":
        return z.var()
    return np.sum(z[:-1] ** 2 / (t * (1 - t) if functional == "AD" else 1)) / n


def error_covariance(u, window=None, bandwidth=None):
    """The matrix whose leading k x k block sums to N times the long-run variance of the first k values."""
    if window is None:
        return np.diag(u**2)
    lags = np.abs(np.subtract.outer(np.arange(len(u)), np.arange(len(u))))
    return np.outer(u, u) * WINDOWS[window](lags / bandwidth)


def partial_variances(u, window=None, bandwidth=None):
    return np.diag(error_covariance(u, window, bandwidth).cumsum(0).cumsum(1)) / len(u)


def kernel(b, functional):
    n = len(b)
    k = np.arange(n - 1)
    t, s = (k[:, None] + 1) / n, (k[None] + 1) / n
    c = b[np.minimum.outer(k, k)] - t * b[k][None] - s * b[k][:, None] + t * s * b[-1]
    return c / n / (np.sqrt(t * (1 - t) * s * (1 - s)) if functional == "AD" else 1)


def tail(q, weights):
    """P(Σ w χ² > q) by adaptive quadrature, up from the saddle point and then off to the right."""
    q, weights = q / weights.max(), weights / weights.max()

    def exponent(z):
        return -np.log(1 - 2 * z * weights).sum() / 2 - z * q - np.log(z)

    c = optimize.minimize_scalar(exponent, bounds=(1e-6, 0.5 - 1e-9), method="bounded").x
    peak, height = exponent(c), 1 + 20 / q

    def leg(start, direction, length):
        def integrand(s):
            return (np.exp(exponent(start + s * direction) - peak) * direction).imag

        return integrate.quad(integrand, 0, length, epsabs=1e-12, epsrel=1e-10, limit=500)[0]

    return (leg(c, 1j, height) + leg(c + 1j * height, 0.5 + 1j, 200 / q)) * np.exp(peak) / np.pi


def limit_tail(q, functional):
    j = np.arange(1.0, 601)
    weights, mean = {
        "CM": (1 / (np.pi * j) ** 2, 1 / 6),
        "AD": (1 / (j * (j + 1)), 1),
        "VS": (1 / (2 * np.pi * np.ceil(j / 2)) ** 2, 1 / 12),
    }[functional]
    return tail(q - (mean - weights.sum()), weights)


def mean_test(x, method, window="bartlett", bandwidth=10):
    """(statistic, p-value, eigenvalues or None)."""
    u = x - x.mean()
    functional = "VS" if method[0] == "V" else method[2:]
    correlated = method in ("SCCM", "HCCM", "SCAD", "HCAD", "VSC")
    b = partial_variances(u, window if correlated else None, bandwidth)
    value = statistic(u, functional)
    if method[0] == "H":
        weights = np.linalg.eigvalsh(kernel(b, functional))[::-1]
        return value, tail(value, weights), weights
    value /= b[-1] if correlated else u.var(ddof=1)
    return value, limit_tail(value, functional), None


def regression_test(y, design, scores):
    """HUCM for least squares residuals, with the exact effect of the fit: (statistic, p-value)."""
    n = len(y)
    q = np.linalg.qr(design)[0]
    residual_maker = np.eye(n) - q @ q.T
    u = residual_maker @ y
    bridge = (np.tri(n) - np.arange(1, n + 1)[:, None] / n) / n
    form = np.vstack([bridge * carrier @ residual_maker for carrier in (q.T * n**0.5 if scores else [1])])
    value = np.sum((form @ y) ** 2)
    return value, tail(value, np.linalg.eigvalsh((form * u).T @ (form * u)))
