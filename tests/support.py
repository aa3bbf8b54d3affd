"""Random games, and dense code that shares nothing with ctlit's solver or likelihood."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import ctlit

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests/data"
SCRIPTS = Path(sysconfig.get_path("scripts"))  # where pip puts commands
TRUTH = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


def run(*command, folder=None, **variables):
    """Run a program with some more environment variables. If it is Python, it prints in UTF-8."""
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | variables
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )


def printed_by(*command, folder=None, **variables):
    """What a program prints. It must succeed."""
    done = run(*command, folder=folder, **variables)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def run_python(code, folder=None, **variables):
    return printed_by(sys.executable, "-c", code, folder=folder, **variables)


def random_game(seed, actions=3, shocks=None):
    """Unavailable actions, unequal rates and discounting, and nonlinear parameters."""
    rng = np.random.default_rng(seed)
    N, K = rng.integers(1, 4), rng.integers(6, 14)
    successor = np.empty((N, actions, K), int)
    for i, k in np.ndindex(N, K):
        successor[i, :, k] = [k, *rng.choice(K, actions - 1, replace=False)]
    successor[:, 1:][rng.random((N, actions - 1, K)) < 0.2] = -1
    ring = np.column_stack([np.arange(K), np.roll(np.arange(K), 1)])
    nature = np.vstack([ring, rng.integers(K, size=(4, 2))])
    u, psi = rng.normal(size=(2, N, K)), rng.normal(size=(N, actions, K))
    lam, q = rng.uniform(0.2, 1.5, (N, K)), rng.uniform(0.1, 0.5, len(nature))
    psi[:, 0] = 0

    def primitives(t):
        flow = np.sin(t["a"]) * u[0] + t["a"] * t["b"] * u[1]
        return ctlit.Primitives(flow, psi * np.exp(t["b"]), lam ** t["c"], q * t["d"] ** 2 + t["c"] * q**2)

    theta = dict(zip("abcd", rng.uniform(0.3, 1.0, 4)))
    params = {name: ctlit.Param(value) for name, value in theta.items()}
    states, rho = pd.DataFrame({"k": np.arange(K)}), rng.uniform(0.03, 0.3, N)
    return ctlit.Game(states, successor, nature, primitives, params, rho, shocks or ctlit.Logit()), theta


def dense_equilibrium(game, theta):
    """V and Q of a logit game, by plain value iteration."""
    p, l = game.at(theta), game.successor
    N, J, K = l.shape
    Q0, V = np.zeros((K, K)), np.zeros((N, K))
    np.add.at(Q0, tuple(game.nature.T), p.nature)
    for _ in range(20_000):
        weight = np.where(l >= 0, np.exp(p.payoff + np.take_along_axis(V[:, None], l, 2) - V[:, None]), 0)
        moves = np.zeros((N, K, K))
        for i, j in np.ndindex(N, J):
            moves[i, np.arange(K), l[i, j]] += p.rate[i] * weight[i, j] / weight[i].sum(axis=0)
        R = Q0 + moves.sum(axis=0)
        own = p.rate * (V + np.log(weight.sum(axis=1)) + game.shocks.mean)
        new = (p.flow + own + np.einsum("ikl,il->ik", R - moves, V)) / (game.rho[:, None] + R.sum(axis=1))
        V, change = new, np.abs(new - V).max()
        if change < 1e-13:
            return V, R - np.diag(R.sum(axis=1))
    raise AssertionError("value iteration did not converge")


def dense_loglik(Q, data, column="k"):
    total = 0.0
    for _, market in data.groupby("market"):
        k = market[column].to_numpy()
        for origin, destination, delta in zip(k, k[1:], np.diff(market.time)):
            total += np.log(scipy.linalg.expm(delta * Q)[origin, destination])
    return total


def differences(f, theta, h=1e-4):
    """A five-point derivative in each parameter."""

    def slope(name):
        down2, down, up, up2 = (f({**theta, name: theta[name] + n * h}) for n in (-2, -1, 1, 2))
        return (8 * (up - down) - (up2 - down2)) / (12 * h)

    return np.array([slope(name) for name in theta])


def one_market(**columns):
    table = pd.DataFrame(columns)
    return table.assign(market=1, time=table.get("time", np.arange(len(table))))


def mostly_long(cases, quick):
    """The cases of a test, of which `make test` runs the first `quick`, and `make test-long` the rest."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*row, marks=[] if n < quick else pytest.mark.long) for n, row in enumerate(rows)]


def write_control_groups(root, groups, files):
    """A file system under `root` in which the process belongs to `groups`, whose settings are `files`."""
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n", encoding="utf-8")
