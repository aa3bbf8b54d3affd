"""Seeded random estimation problems, spread over each model's whole parameter space."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Jump, Param

SIZES = [(20, 6), (50, 11), (200, 11), (2000, 21)]  # markets and periods


@dataclass
class Problem:
    """A model, its true parameters, the equilibrium that was played (None for the usual one), and data."""

    model: object
    theta: dict
    played: object
    data: pd.DataFrame


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def simulated(rng, model, theta, played=None, sizes=SIZES, **options):
    """Half of the panels start in the long run, and half in states drawn evenly."""
    markets, periods = sizes[rng.integers(len(sizes))]
    if "initial" not in options and rng.random() < 0.5:
        options["initial"] = model.states.iloc[rng.integers(len(model.states), size=markets)]
    data = ctlit.simulate(model, theta, markets, periods, seed=rng, equilibrium=played, **options)
    return Problem(model, theta, played, data)


def entry(rng):
    """The paper's game anywhere within its search bounds, playing the equilibrium that `solve` selects."""
    game = ctlit.entry_exit(rng.integers(2, 4), rng.integers(2, 4), symmetric=rng.random() < 0.25)
    theta = {name: rng.uniform(p.lower, p.upper) for name, p in game.params.items()}
    if rng.random() < 0.75:
        theta |= dict(lam=log_uniform(rng, 0.05, 5), gamma=log_uniform(rng, 0.02, 2))
    return simulated(rng, game, theta)


def several_equilibria(rng):
    """An entry game with at least two stable equilibria, playing one of those at random."""
    game = ctlit.entry_exit(rng.choice([2, 2, 3]), rng.integers(2, 4))
    while True:
        theta = {name: rng.uniform(p.lower, p.upper) for name, p in game.params.items()}
        theta |= dict(lam=log_uniform(rng, 0.2, 3), gamma=log_uniform(rng, 0.03, 0.5))
        found = ctlit.equilibria(game, theta, starts=12, progress=False)
        stable = [eq for eq in found if eq.spectral_radius < 1]
        if len(stable) > 1:
            return simulated(rng, game, theta, stable[rng.integers(len(stable))])


def ladder(players, scrap):
    """Firms wait, climb a rung or step down one. The payoffs have no bounds, and with `scrap` are not identified."""
    params = dict(
        grow=Param(-1.0), gain=Param(0.5), rival=Param(0.0), lam=Param(0.5, 0.01, 10), fail=Param(0.1, 0)
    )
    if scrap:
        params["scrap"] = Param(-1.0)
    return ctlit.build_game(
        players=players,
        own={"size": range(3)},
        actions=[
            Action({"size": lambda s: s.size + 1}, lambda s, t: t.grow),
            Action({"size": lambda s: s.size - 1}, (lambda s, t: t.scrap) if scrap else -1.0),
        ],
        nature=[Jump({"size": 0}, lambda s, t: t.fail)],
        flow=lambda s, t: s.size * (t.gain + t.rival * s.rivals("size")),
        rate=lambda s, t: t.lam,
        params=params,
    )


def three_actions(rng):
    theta = dict(
        grow=rng.uniform(-5, 0),
        scrap=rng.uniform(-3, 0),
        gain=rng.uniform(0, 2),
        rival=rng.uniform(-1, 0.2),
        lam=log_uniform(rng, 0.2, 2),
        fail=log_uniform(rng, 0.02, 0.5),
    )
    game = ladder(rng.choice([2, 2, 3]), scrap=rng.random() < 0.2)
    return simulated(rng, game, {name: theta[name] for name in game.params})


def chain(rng):
    """A ring of states with some short cuts, written in rates or in their logarithms, in any unit of time."""
    K, unit = rng.integers(2, 6), log_uniform(rng, 0.01, 100)
    pairs = [
        (a, b) for a in range(K) for b in range(K) if b == (a + 1) % K or (a != b and rng.random() < 0.3)
    ]
    rates = log_uniform(rng, 0.02, 3, len(pairs)) / unit
    if rng.random() < 0.5:
        model = ctlit.multistate(pairs)
    else:
        rules = {(a, b): lambda t, name=f"log_{a}_{b}": np.exp(t[name]) for a, b in pairs}
        model = ctlit.multistate(rules, {f"log_{a}_{b}": Param(0.0) for a, b in pairs})
        rates = np.log(rates)
    theta = dict(zip(model.params, rates))
    return simulated(rng, model, theta, sizes=SIZES[:3], delta=unit, events=rng.random() < 0.2)


def renewal(rng):
    theta = dict(
        lam=log_uniform(rng, 0.03, 3),
        gamma=log_uniform(rng, 0.1, 2),
        beta=rng.uniform(-5, -0.3),
        mu=rng.uniform(-10, -1),
    )
    return simulated(rng, ctlit.renewal(rng.choice([10, 30, 90])), theta)


def near_a_bound(rng):
    """An entry game in which one payoff is close to zero, its bound, so that estimates often land on it."""
    theta = dict(
        theta_ec=rng.uniform(-3, -0.5),
        theta_rn=rng.uniform(-0.6, -0.1),
        theta_d=rng.uniform(0.5, 2),
        lam=log_uniform(rng, 0.4, 1.5),
        gamma=log_uniform(rng, 0.1, 0.5),
    )
    theta[rng.choice(["theta_ec", "theta_rn", "theta_d"])] *= 0.05
    return simulated(rng, ctlit.entry_exit(2, rng.integers(2, 4)), theta, sizes=SIZES[1:])


KINDS = {
    "entry games": entry,
    "several equilibria": several_equilibria,
    "three actions": three_actions,
    "chains": chain,
    "renewal": renewal,
    "near a bound": near_a_bound,
}


def problem(kind, seed):
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))
