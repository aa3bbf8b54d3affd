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


def groups(rng):
    """A chain that is one of a kind, and a fringe of two or three firms that are alike."""

    def group(n, name):
        switch = Action({"active": lambda s: 1 - s.active}, lambda s, t: t[f"{name}_entry"] * (1 - s.active))

        def profit(s, t):
            return s.active * (t[name] + t.demand * s.demand + t.rival * s.rivals("active"))

        return ctlit.Group(n, own={"active": [0, 1]}, actions=[switch], flow=profit)

    params = dict.fromkeys(["chain", "fringe", "demand", "rival"], Param(0.0))
    game = ctlit.build_game(
        players={"chain": group(1, "chain"), "fringe": group(rng.integers(2, 4), "fringe")},
        market={"demand": [0, 1]},
        nature=[Jump({"demand": lambda s: 1 - s.demand}, lambda s, t: t.gamma)],
        params=params
        | dict.fromkeys(["chain_entry", "fringe_entry"], Param(-1.0))
        | {"gamma": Param(1.0, 0)},
    )
    theta = dict(
        chain=rng.uniform(-0.5, 1.5),
        fringe=rng.uniform(-1, 0.5),
        demand=rng.uniform(0, 2),
        rival=rng.uniform(-1.5, 0),
        chain_entry=rng.uniform(-6, -0.5),
        fringe_entry=rng.uniform(-4, -0.5),
        gamma=log_uniform(rng, 0.05, 1),
    )
    return simulated(rng, game, theta)


def shops(players, shifter, **options):
    """An entry game in which the variable `shifter` moves an open shop's profit by `shift`."""
    return ctlit.build_game(
        players=players,
        own={"active": [0, 1]},
        actions=[Action({"active": lambda s: 1 - s.active}, lambda s, t: t.entry * (1 - s.active))],
        flow=lambda s, t: s.active * (t.fixed + t.shift * s[shifter] + t.rival * s.rivals("active")),
        params=dict.fromkeys(["fixed", "shift", "rival"], Param(0.0)) | {"entry": Param(-1.0)},
        **options,
    )


def covariates(rng):
    """An entry game or a chain, with one covariate of 20 values that may be in any unit and far from zero."""
    unit, centre = log_uniform(rng, 0.1, 1e4), rng.choice([0, 3, 30])
    slope = rng.uniform(-0.8, 0.8) / unit
    if rng.random() < 0.6:
        model = shops(rng.integers(2, 4), "x", covariates=["x"])
        fixed = rng.uniform(-0.5, 1.5) - slope * unit * centre
        theta = dict(fixed=fixed, shift=slope, rival=rng.uniform(-1.5, 0), entry=rng.uniform(-5, -0.5))
    else:
        model = ctlit.multistate([(0, 1), (1, 0), (1, 2), (2, 0)], covariates={(0, 1): ["x"]})
        theta = dict(zip(model.params, [*log_uniform(rng, 0.05, 2, 4), slope]))
        theta["q_0_1"] *= np.exp(-slope * unit * centre)
    markets, periods = SIZES[rng.integers(3)]
    x = unit * (centre + rng.choice(rng.normal(size=20), markets))
    data = ctlit.simulate(model, theta, markets, periods, seed=rng, covariates={"x": x})
    return Problem(model, theta, None, data)


def hidden_types(rng):
    """Two types of market or of machine, which the data do not tell apart."""
    if rng.random() < 0.5:
        inner = shops(2, "kind", market={"kind": [0, 1]})
        theta = dict(
            fixed=rng.uniform(-1, 0.5),
            shift=rng.uniform(0.2, 1.5),
            rival=rng.uniform(-1, 0),
            entry=rng.uniform(-4, -1),
        )
    else:
        states = pd.DataFrame({"kind": [0, 0, 1, 1], "broken": [0, 1, 0, 1]})
        params = dict.fromkeys(["wear0", "wear1", "repair"], Param(0.3, 0))
        edges = [[0, 1], [1, 0], [2, 3], [3, 2]]
        inner = ctlit.Chain(
            states, edges, lambda t: [t["wear0"], t["repair"], t["wear1"], t["repair"]], params
        )
        theta = dict(zip(params, log_uniform(rng, 0.05, 1.5, 3)))
    seen = ctlit.Observed(inner, ["kind"], stationary=True)
    theta["kind_1"] = rng.uniform(-1.5, 1.5)
    markets, periods = SIZES[rng.integers(1, 3)]
    return Problem(seen, theta, None, ctlit.simulate(seen, theta, markets, periods, seed=rng))


def other_data(rng):
    """The paper's game, fitted to data that it cannot have made. `theta` is the game that they were bent from."""
    firms, levels = rng.integers(2, 4), rng.integers(2, 4)
    game = ctlit.entry_exit(firms, levels)

    def draw():
        payoffs = rng.uniform([-5, -2, 0], [-0.2, 0, 4])
        return dict(zip(game.params, [*payoffs, log_uniform(rng, 0.2, 2), log_uniform(rng, 0.05, 1)]))

    theta, way = draw(), rng.integers(3)
    if way == 0:  # each rate is off by its own factor
        rates = ctlit.intensity_at(game, theta).values * rng.lognormal(0, 1, len(game.edges))
        data = simulated(rng, ctlit.Chain(game.states, game.edges, lambda t: rates, {}), {}).data
    elif way == 1:  # half of the markets play another game
        one, other = (simulated(rng, game, x, sizes=SIZES[1:3]).data for x in (theta, draw()))
        data = pd.concat([one, other.assign(market=other.market + len(one))], ignore_index=True)
    else:  # there is one more firm, which nobody recorded
        larger = ctlit.entry_exit(firms + 1, levels)
        data = simulated(rng, larger, theta).data.drop(columns=f"active{firms + 1}")
    return Problem(game, theta, None, data)


KINDS = {
    "entry games": entry,
    "several equilibria": several_equilibria,
    "three actions": three_actions,
    "chains": chain,
    "renewal": renewal,
    "near a bound": near_a_bound,
    "groups": groups,
    "covariates": covariates,
    "hidden types": hidden_types,
    "data from another model": other_data,
}


def problem(kind, seed):
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))
