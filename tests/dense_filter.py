"""A forward filter in plain dense code, and random models and panels on which to try it."""

from itertools import product

import numpy as np
import pandas as pd
import scipy.linalg

import ctlit
from ctlit import Action, Group, Jump, Param


def dense_Q(seen, theta, row):
    """The intensity matrix of one market, from the ordinary game or chain."""
    model = seen.model
    if model.varies_with:
        model = model.given(**{name: row[name] for name in model.varies_with})
    return ctlit.intensity_at(model, {name: theta[name] for name in model.params}).Q.toarray()


def allowed(seen, row):
    """Whether each state agrees with a row."""
    agrees = np.ones(len(seen.states), bool)
    for name, column in seen.states.items():
        if name not in seen.hidden and not pd.isna(row[name]):
            agrees &= column.isin(seen.sets.get(name, {}).get(row[name], [row[name]]))
    return np.asarray(agrees)


def unchanging(seen):
    before, after = (seen.states.iloc[x].reset_index(drop=True) for x in np.asarray(seen.edges).T)
    return [name for name in seen.states if before[name].equals(after[name])]


def stationary_weights(Q):
    """By removing one state after another. Nothing is subtracted, so even a probability of 1e-18 has its digits."""
    rates, weights = Q * (1 - np.eye(len(Q))), np.ones(len(Q))
    for k in range(len(Q) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    for k in range(1, len(Q)):
        weights[k] = weights[:k] @ rates[:k, k]
    return weights


def first_law(seen, theta, row, Q):
    """The law of the first state, before the first row is scored."""
    states, lasting = seen.states, unchanging(seen)
    law = np.ones(len(states))
    for name in seen.hidden:
        if name in lasting or not seen.stationary:
            index = {
                level: theta[f"{name}_{level}"]
                + sum(theta[f"{name}_{level}_{x}"] * row[x] for x in seen.given)
                for level in states[name].unique()[1:]
            }
            law *= np.exp(states[name].map(index).fillna(0.0).to_numpy(float))
    if not seen.stationary:
        return law * allowed(seen, row) / (law @ allowed(seen, row))
    for members in states.groupby(lasting).indices.values() if lasting else [np.arange(len(states))]:
        pi = stationary_weights(Q[np.ix_(members, members)])
        law[members] *= pi / pi.sum()
    for name in set(lasting) - set(seen.hidden):
        law *= (states[name] == row[name]).to_numpy()
    return law / law.sum()


def can_start(seen, row):
    names = [name for name in seen.states if name not in seen.hidden]
    if seen.stationary and all(pd.isna(row[name]) for name in names):
        return False
    if seen.stationary:
        names = [name for name in names if name in (*unchanging(seen), *seen.given)]
    return all(not pd.isna(row[name]) and row[name] not in seen.sets.get(name, {}) for name in names)


def market_steps(seen, theta, rows, events, solved):
    """A market's rows from its start, its first law, and the matrix that leads to each row."""
    while rows and not can_start(seen, rows[0]):
        rows = rows[1:]
    if not rows:
        return [], None, []

    def Q_at(row):
        key = tuple(row[name] for name in seen.varies_with)
        if key not in solved:
            solved[key] = dense_Q(seen, theta, row)
        return solved[key]

    steps = [np.diag(1.0 * allowed(seen, rows[0]))]
    for last, row in zip(rows, rows[1:]):
        Q, was, now = Q_at(last), allowed(seen, last), allowed(seen, row)
        if events:
            P = scipy.linalg.expm((row["time"] - last["time"]) * Q * np.outer(was, was)) * was
            steps.append(P if (was == now).all() else P @ Q * now)
        else:
            steps.append(scipy.linalg.expm((row["time"] - last["time"]) * Q) * now)
    return rows, first_law(seen, theta, rows[0], Q_at(rows[0])), steps


def dense_filter(seen, theta, data, events=False):
    """Each market's log-likelihood, and the posterior of the state in each row by its index."""
    logs, posterior, solved = {}, {}, {}
    for market, table in data.assign(index=data.index).sort_values("time").groupby("market"):
        rows, law, steps = market_steps(seen, theta, table.to_dict("records"), events, solved)
        logs[market], forward = 0.0, []
        for step in steps:
            law = law @ step
            logs[market] += np.log(law.sum())
            law = law / law.sum()
            forward.append(law)
        rest = np.ones(len(seen.states))
        for row, law, step in zip(rows[::-1], forward[::-1], steps[::-1]):
            posterior[row["index"]] = law * rest / (law @ rest)
            rest = step @ rest / rest.max()
    return pd.Series(logs), posterior


def random_model(rng, covariates):
    """A game or a chain with the variables `kind`, `region` and `demand`, and others of the firms."""
    form = rng.choice(["named", "symmetric", "groups", "chain"])
    kinds, drifts = range(rng.integers(2, 4)), rng.random() < 0.4
    market = {"kind": kinds, "region": [0, 1][: rng.integers(1, 3)], "demand": [1, 2, 3]}
    names = ["a", "b", "shift", "cost", "gamma", "lam"]
    params = {name: Param(0.5, 0.0 if name in ("gamma", "lam") else -np.inf) for name in names}
    if form == "chain":
        return random_chain(rng, market, params, covariates, drifts)

    def x(s, name):
        return s[name] if covariates else 0.7

    def flow(s, t):
        rivals = s.rivals(lambda r: r.open * (1 + 0.1 * x(s, "age")))
        return s.open * (t.a * x(s, "income") + t.shift * s.kind + 0.2 * (s.demand - s.region) - t.b * rivals)

    nature = [
        Jump({"demand": lambda s: s.demand + 1}, lambda s, t: t.gamma * np.exp(0.2 * t.a * x(s, "age"))),
        Jump({"demand": lambda s: s.demand - 1}, lambda s, t: t.gamma),
    ]
    if drifts:
        nature += [Jump({"kind": lambda s, d=d: s.kind + d}, lambda s, t: 0.4 * t.gamma) for d in (1, -1)]
        nature.append(Jump({"kind": 0, "demand": 1}, 0.05))
    switch = {"open": lambda s: 1 - s.open}
    lottery = [(lambda s, t: 1 / (1 + np.exp(-t.a * x(s, "income"))), switch)]
    action = Action(lottery if rng.random() < 0.4 else switch, lambda s, t: -t.cost * (1 - s.open))
    firm = dict(own={"open": [0, 1]}, actions=[action], flow=flow, rate=lambda s, t: t.lam)
    if rng.random() < 0.3:
        firm["vacant"] = lambda s: s.open == 0
    shared = dict(
        market=market, nature=nature, params=params, covariates=covariates, rho=lambda t: 0.1 * t.lam
    )
    if form == "groups":
        return ctlit.build_game(players={"big": Group(1, **firm), "small": Group(2, **firm)}, **shared)
    return ctlit.build_game(players=2, symmetric=form == "symmetric", **firm, **shared)


def random_chain(rng, market, params, covariates, drifts):
    states = pd.DataFrame(product(*market.values(), [0, 1]), columns=[*market, "open"])
    fixed = ["region"] if drifts else ["region", "kind"]
    label = states.groupby(fixed).ngroup().to_numpy()
    edges = rng.permutation(np.argwhere(label[:, None] == label))  # in no order, and with loops
    edges = np.vstack([edges, edges[:5]])
    weights = rng.normal(0, 0.5, (len(edges), len(params)))

    def rates(t, x=None):
        scale = 1.0 if x is None else np.exp(0.3 * t["a"] * x["income"] - 0.2 * t["b"] * x["age"])
        logs = weights @ np.array(list(t.values()))
        return [0.1 * np.exp(z) * (scale if e % 2 else 1.0) for e, z in enumerate(logs)]

    return ctlit.Chain(states, edges, rates, params, covariates=covariates)


def random_case(seed):
    """An `Observed` model, its parameters, a panel, and whether that holds events."""
    rng = np.random.default_rng(seed)
    covariates = ["income", "age"] if rng.random() < 0.6 else []
    model = random_model(rng, covariates)
    events, stationary = rng.random(2) < [0.25, 0.4]
    hidden = [[], ["kind"], ["kind"], ["kind", "region"], ["demand", "kind"]][rng.integers(5)]
    has_shares = ctlit.Observed(model, hidden, stationary=bool(stationary)).shares.names
    given = [[], ["size"], ["size", model.states.columns[-1]]][rng.integers(3)] if has_shares else []
    sets = {} if events or "demand" in hidden else {"demand": {9: [2, 3]}}
    seen = ctlit.Observed(model, hidden, given, bool(stationary), sets)
    theta = {name: rng.uniform(0.2, 1.0) if name in model.params else rng.normal() for name in seen.params}
    markets, periods = 7, 6
    table = pd.DataFrame(rng.normal(size=(markets, 3)).round(1), columns=["income", "age", "size"])
    first = model.states.sample(markets, replace=True, random_state=seed)
    delta = rng.choice([0.5, 1.0], (markets, periods - 1))
    data = ctlit.simulate(
        seen, theta, markets, periods, delta, seed, initial=first, events=events, covariates=table
    )
    data["age"] += 0.5 * (data.time > 1.2)
    data = data[(data.market > 1) | (data.time == 0)]  # a market that is seen once
    if sets:
        data["demand"] = data.demand.mask((data.demand > 1) & (rng.random(len(data)) < 0.3), 9)
    for name in [] if events else seen.visible:
        data[name] = data[name].mask(rng.random(len(data)) < 0.15)
    if not events:
        data.loc[data.index[-3], seen.visible] = np.nan
    return seen, theta, data, events
