"""Random games with several decisions, written once for ctlit and once in plain loops that share nothing with it."""

from itertools import product

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root
from scipy.special import logsumexp, softmax

import ctlit

RHO, TOP, LAST = 0.2, 2, 3.0


class Cubic(ctlit.Cost):
    def cost(self, h, a, b):
        return 0.2 * a * h + b * h**3


# Each with its cost and marginal cost, written out
COSTS = {
    "power": (ctlit.PowerCost, lambda h, a, b: a * h**b / b, lambda h, a, b: a * h ** (b - 1)),
    "capped": (ctlit.CappedCost, lambda h, a, b: a * h / (1 - h / b), lambda h, a, b: a / (1 - h / b) ** 2),
    "own": (
        lambda a, b: Cubic(a=a, b=b),
        lambda h, a, b: 0.2 * a * h + b * h**3,
        lambda h, a, b: 0.2 * a + 3 * b * h**2,
    ),
}


class RandomGame:
    """Firms on the rungs 0 to 2. They invest, get offers of two qualities, and may leave."""

    def __init__(self, seed, calendar=False):
        rng = np.random.default_rng(seed)
        self.n, self.cost = 1 + seed % 2 + (seed % 7 == 5), list(COSTS)[seed % 3]
        self.vacant, self.lottery, self.scaled, self.leaves = rng.random(4) < 0.5
        self.calendar = [0.0, 1.0, LAST] if calendar else None
        ranges = dict(
            size=(1, 3), a=(0.4, 1.5), b=(1.5, 3), luck=(0.4, 0.9), offers=(0.3, 1), good=(0.2, 0.8)
        )
        ranges |= dict(fee=(0.5, 3), sigma=(0.5, 2), decay=(0.2, 0.8), scrap=(-1, 1))
        self.theta = {name: float(rng.uniform(*ends)) for name, ends in ranges.items()}
        self.states = [w[::-1] for w in product(range(TOP + 1), repeat=self.n)]  # player 1 changes fastest

    def size(self, t, time):
        return t["size"] * (np.where(time < 1, 1.0, 1.6) - 0.2 * time)

    def group(self, n, income=lambda s: 1.0):
        def time(s):
            return s.time if self.calendar else 0.0

        up = {"w": lambda s: s.w + 1}
        invest = ctlit.Effort(
            [(lambda s, t: t.luck, up)] if self.lottery else up,
            COSTS[self.cost][0](lambda s, t: t.a * (1 + 0.1 * s.w), lambda s, t: t.b),
            payoff=lambda s, t: -0.1 * t.fee,
        )
        leap = {"w": lambda s: np.minimum(s.w + s.quality, TOP)}
        accept = ctlit.Action(
            [(0.7, leap)] if self.lottery else leap, lambda s, t: -t.fee * s.quality, name="accept"
        )
        offer = ctlit.Choice(
            [accept],
            rate=lambda s, t: t.offers * (1 + 0.1 * time(s)),
            when=lambda s: s.w < TOP,
            shocks=ctlit.Logit(scale=(lambda t: t.sigma) if self.scaled else 1.5),
            draw={"quality": {1: lambda s, t: 1 - t.good, 2: lambda s, t: t.good}},
        )
        return ctlit.Group(
            n,
            own={"w": range(TOP + 1)},
            flow=lambda s, t: income(s) * self.size(t, time(s)) * s.w / (1 + 0.5 * s.rivals("w")),
            actions=[ctlit.Action({"w": 0}, lambda s, t: t.scrap, name="leave")] if self.leaves else [],
            rate=0.3 if self.leaves else 1.0,
            vacant=(lambda s: s.w == 0) if self.vacant else None,
            decisions={"invest": invest, "offer": offer},
        )

    def build(self, form="named", income=lambda s: 1.0, **more):
        group = self.group(self.n, income)
        shared = dict(
            nature=[ctlit.Jump({"w": lambda s: s.w - 1}, lambda s, t: t.decay)],
            params={name: ctlit.Param(x) for name, x in self.theta.items()},
            rho=RHO,
            calendar=self.calendar,
            **more,
        )
        if form == "groups":
            return ctlit.build_game(players={f"g{i}": self.group(1, income) for i in range(self.n)}, **shared)
        rules = {name: x for name, x in vars(group).items() if name not in ("n", "nature")}
        return ctlit.build_game(players=self.n, symmetric=form == "symmetric", **rules, **shared)

    def _effort(self, v, a, b):
        _, cost, marginal = COSTS[self.cost]
        most = b * (1 - 1e-9) if self.cost == "capped" else 1e12
        h = (
            0.0
            if v <= marginal(0.0, a, b)
            else brentq(lambda h: marginal(h, a, b) - v, 0, most, xtol=1e-15, maxiter=500)
        )
        return h, cost(h, a, b)

    def events(self, V, t, time=0.0):
        """Each player's flow in each state; and every event, as its origin, destination, rate and record."""
        flow, events = np.zeros(V.shape), []
        for (k, state), i in product(enumerate(self.states), range(self.n)):
            w = state[i]

            def at(level, state=state, i=i):
                return self.states.index((*state[:i], level, *state[i + 1 :]))

            flow[i, k] = self.size(t, time) * w / (1 + 0.5 * (sum(state) - w))
            if w > 0:
                events.append((k, at(w - 1), t["decay"], None))
            if w < TOP:
                luck = t["luck"] if self.lottery else 1.0
                h, cost = self._effort(
                    luck * (V[i, at(w + 1)] - V[i, k]) - 0.1 * t["fee"], t["a"] * (1 + 0.1 * w), t["b"]
                )
                flow[i, k] -= cost + 0.1 * t["fee"] * h
                events.append((k, at(w + 1), luck * h, None))
            choices = [("move", None, "leave", 0.3, 1.0, t["scrap"], 1.0, 0)] * int(self.leaves)
            for q, p in [(1, 1 - t["good"]), (2, t["good"])] * (w < TOP):
                rate, scale = p * t["offers"] * (1 + 0.1 * time), t["sigma"] if self.scaled else 1.5
                choices.append(
                    (
                        "offer",
                        q,
                        "accept",
                        rate,
                        scale,
                        -t["fee"] * q,
                        0.7 if self.lottery else 1,
                        min(w + q, TOP),
                    )
                )
            for name, q, action, rate, scale, payoff, works, level in choices:
                gain = works * (V[i, at(level)] - V[i, k])
                v = np.array([0, payoff + gain]) / scale
                stay, act = rate * softmax(v)
                flow[i, k] += rate * scale * (logsumexp(v) + np.euler_gamma) - act * gain
                events.append((k, k, stay, (name, q, None, i + 1)))
                events += [
                    (k, end, act * p, (name, q, action, i + 1))
                    for end, p in [(at(level), works), (k, 1 - works)]
                ]
        return flow, events

    def Q(self, V, t, time=0.0):
        Q = np.zeros((len(self.states),) * 2)
        for origin, destination, rate, _ in self.events(V, t, time)[1]:
            Q[origin, destination] += rate
            Q[origin, origin] -= rate
        return Q

    def error(self, V, t, time=0.0):
        """That of the Bellman equation. A vacant place is worth 0."""
        F = self.events(V, t, time)[0] + V @ self.Q(V, t, time).T - RHO * V
        return np.where(self.vacant & (np.transpose(self.states) == 0), -V, F)

    def stationary(self, t, start, time=0.0):
        found = root(lambda V: self.error(V.reshape(start.shape), t, time).ravel(), start.ravel(), tol=1e-14)
        assert np.abs(found.fun).max() < 1e-11
        return found.x.reshape(start.shape)

    def over_time(self, t, start):
        """The values as a function of the date."""
        final = self.stationary(t, start, LAST)

        def back(V, latest, earliest):
            def slope(time, V):
                return -self.error(V.reshape(final.shape), t, np.clip(time, earliest, latest - 1e-13)).ravel()

            return solve_ivp(
                slope, (latest, earliest), V.ravel(), "DOP853", dense_output=True, rtol=1e-11, atol=1e-11
            ).sol

        later = back(final, LAST, 1.0)
        earlier = back(later(1.0), 1.0, 0.0)
        return lambda time: (earlier if time < 1 else later)(min(time, LAST)).reshape(final.shape)

    def across(self, slope, x, start, end):
        """Integrate forward, stopping at each date of the calendar."""
        stops = [start, *(date for date in (1.0, LAST) if start < date < end), end]
        for a, b in zip(stops, stops[1:]):

            def within(time, x, b=b):
                return slope(min(time, b - 1e-13, LAST), x)

            x = solve_ivp(within, (a, b), x, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        return x
