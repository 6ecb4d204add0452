"""The adaptive filters' equations in plain NumPy. Each returns y, e, and the weights after every sample."""

import numpy as np


def regressors(x, taps):
    x = np.asarray(x).reshape(len(x), -1)
    x = np.vstack([np.zeros((taps - 1, x.shape[1])), x])
    return np.array([x[n : n + taps][::-1].ravel() for n in range(len(x) - taps + 1)])


def kernel(e, sigma, shape=2):
    """g(e). In place of a width, `sigma` may be any function of |e|."""
    if callable(sigma):
        return np.vectorize(sigma, otypes=[float])(np.abs(e))
    if sigma is None:
        return np.ones_like(np.abs(e))
    ratio = np.maximum(np.abs(e) / sigma, 1e-300)
    return ratio ** (shape - 2) * np.exp(-(ratio**shape) / 2)


def geometry(constraint, M):
    if constraint is None:
        return np.eye(M), np.zeros(M)
    C, f = constraint.C, constraint.f
    inverse = np.linalg.inv(C.conj().T @ C)
    return np.eye(M) - C @ inverse @ C.conj().T, C @ inverse @ f


def _run(x, d, taps, constraint, update):
    X = regressors(x, taps)
    d = np.zeros(len(X)) if d is None else d
    P, q = geometry(constraint, X.shape[1])
    w, y, trace = q, [], []
    for n in range(len(X)):
        y.append(np.vdot(w, X[n]))
        w = update(w, X[: n + 1], d[: n + 1], P, q)
        trace.append(w)
    return np.array(y), d - np.array(y), np.array(trace)


def own_update(x, d, taps, change, constraint=None):
    """w ← P[w + change(w, x, e)] + q."""

    def update(w, X, d, P, q):
        return P @ (w + change(w, X[-1], d[-1] - np.vdot(w, X[-1]))) + q

    return _run(x, d, taps, constraint, update)


def nearest(values, points):
    return np.asarray(points)[np.argmin(np.abs(np.asarray(values)[..., None] - points), axis=-1)]


def with_target(X, target, step, sigma=None, first=None, constraint=None):
    """A gradient filter on the regressors X, whose d is target(n, y). Returns y and e."""
    P, q = geometry(constraint, X.shape[1])
    w, results = q if first is None else P @ first + q, []
    for n, x in enumerate(X):
        y = np.vdot(w, x)
        e = target(n, y) - y
        w = P @ (w + step * kernel(e, sigma) * e.conj() * x) + q
        results.append((y, e))
    return np.array(results).T


def gradient(x, d, taps, step, sigma=None, shape=2, normalized=False, delta=0, constraint=None):
    def update(w, X, d, P, q):
        e = d[-1] - np.vdot(w, X[-1])
        eta = step / (np.linalg.norm(P @ X[-1]) ** 2 + delta) if normalized else step
        return P @ (w + eta * kernel(e, sigma, shape) * e.conj() * X[-1]) + q

    return _run(x, d, taps, constraint, update)


def affine(x, d, taps, step, order, delta, sigma=None, shape=2, constraint=None):
    def update(w, X, d, P, q):
        X = X[-order:].T
        e = d[-order:] - w.conj() @ X
        gram = X.conj().T @ P @ X + delta * np.eye(len(e))
        return P @ (w + step * X @ np.linalg.solve(gram, kernel(e, sigma, shape) * e.conj())) + q

    return _run(x, d, taps, constraint, update)


def least_squares(x, d, taps, forgetting, delta, sigma=None, shape=2, constraint=None):
    """Solves the whole weighted problem afresh at each sample, with Lagrange multipliers."""
    g = []

    def update(w, X, d, P, q):
        n, M = X.shape
        g.append(kernel(d[-1] - np.vdot(w, X[-1]), sigma, shape))
        weighted = X.T * (np.array(g) * forgetting ** np.arange(n)[::-1])
        R, p = weighted @ X.conj() + delta * forgetting**n * np.eye(M), weighted @ d.conj()
        if constraint is None:
            return np.linalg.solve(R, p)
        C, K = constraint.C, len(constraint.f)
        return np.linalg.solve(np.block([[R, C], [C.conj().T, np.zeros((K, K))]]), np.r_[p, constraint.f])[:M]

    return _run(x, d, taps, constraint, update)


# For each filter: its equation, and settings with no "auto" among them.
EQUATIONS = {
    "clms": (gradient, {"step": 0.02}),
    "cmcc": (gradient, {"step": 0.02, "sigma": 1.5}),
    "cap": (affine, {"step": 0.3, "order": 3, "delta": 0.01}),
    "capmcc": (affine, {"step": 0.3, "order": 3, "delta": 0.01, "sigma": 1.5}),
    "crls": (least_squares, {"forgetting": 0.98, "delta": 0.1}),
    "crmcc": (least_squares, {"forgetting": 0.98, "delta": 0.1, "sigma": 1.5}),
}
