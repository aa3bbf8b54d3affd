"""Industries with every firm named, solved by loops and dense matrices that share nothing with ctlit.

An industry is plain data, with the field names of `build_game`, `Group`, `Action` and `Jump`. Its rules
work both on one state, as they are called here, and on arrays.
"""

import itertools
from types import SimpleNamespace as Record

import numpy as np
from scipy.special import lambertw, ndtr, ndtri, softmax, xlogy


def action(to, payoff=0.0, when=True):
    return Record(to=to, payoff=payoff, when=when)


def jump(to, rate, when=True, everyone=False):
    return Record(to=to, rate=rate, when=when, everyone=everyone)


def grid(variables):
    return [dict(zip(variables, values)) for values in itertools.product(*variables.values())]


def value(rule, *arguments):
    return rule(*arguments) if callable(rule) else rule


class Seen:
    """One state, as firm `me` sees it, or as the market does."""

    def __init__(self, market, firms, me=None):
        self.__dict__.update(market)
        self.firms, self.me = firms, me
        if me is not None:
            self.__dict__.update(vars(firms[me][1]))

    def _sum(self, of, group, skip):
        total = 0
        for i, (name, firm) in enumerate(self.firms):
            if i != skip and group in (None, name):
                try:
                    total += of(firm) if callable(of) else getattr(firm, of)
                except AttributeError:  # its group lacks the variable
                    continue
        return total

    def rivals(self, of, group=None):
        return self._sum(of, group, self.me)

    def total(self, of, group=None):
        return self._sum(of, group, None)


class Dense:
    """A state is the market's variables, followed by those of each firm."""

    def __init__(self, industry):
        self.industry = industry
        self.names = [name for name, group in industry.groups.items() for _ in range(group.n)]
        self.groups = [industry.groups[name] for name in self.names]
        self.grids = [industry.market, *(group.own for group in self.groups)]
        self.states = list(itertools.product(*map(grid, self.grids)))
        self.index = {self._key(state): k for k, state in enumerate(self.states)}
        self.N, self.K = len(self.names), len(self.states)
        self.J = 1 + max(len(group.actions) for group in self.groups)
        self.vacant = np.zeros((self.N, self.K), bool)
        self.offered = np.zeros((self.N, self.J, self.K), bool)
        self.offered[:, 0] = True
        self.seen, self.outcomes, self.jumps = {}, [], []
        for k, state in enumerate(self.states):
            firms = [(name, Record(**own)) for name, own in zip(self.names, state[1:])]
            for i in [None, *range(self.N)]:
                self.seen[i, k] = Seen(state[0], firms, i)
            for i in range(self.N):
                self.vacant[i, k] = value(self.groups[i].vacant or False, self.seen[i, k])
                self._list_actions(i, k)
            for event in industry.nature:
                self._list_jumps(event, range(self.N), k)
            for name, group in industry.groups.items():
                for event in group.nature:
                    self._list_jumps(event, [i for i in range(self.N) if self.names[i] == name], k)

    @staticmethod
    def _key(state):
        return tuple(x for part in state for x in part.values())

    def _changed(self, state, i, to, s):
        """The state after changes to the market and firm i, or None if that is off the grid."""
        state = [dict(part) for part in state]
        for name, rule in to.items():
            part = 0 if name in self.industry.market else i + 1
            state[part][name] = np.asarray(value(rule, s)).item()
        return state if self._key(state) in self.index else None

    def _list_actions(self, i, k):
        s = self.seen[i, k]
        for j, move in enumerate(self.groups[i].actions, 1):
            for chance, to in move.to if isinstance(move.to, list) else [(1.0, move.to)]:
                after = value(move.when, s) and self._changed(self.states[k], i, to, s)
                if after:
                    self.offered[i, j, k] = True
                    self.outcomes.append((i, j, k, self.index[self._key(after)], chance))

    def _list_jumps(self, event, firms, k):
        state, market = self.states[k], self.seen[None, k]
        own = {name: rule for name, rule in event.to.items() if name not in self.industry.market}
        firms = [i for i in firms if set(own) <= set(self.groups[i].own)] if own else [None]
        struck = [i for i in firms if value(event.when, self.seen[i, k])]
        if event.everyone and struck:
            for i in struck:
                state = self._changed(state, i, own, self.seen[i, k]) or state
            shared = {name: rule for name, rule in event.to.items() if name not in own}
            ends = [(market, self._changed(state, None, shared, market))]
        else:
            ends = [(self.seen[i, k], self._changed(state, i, event.to, self.seen[i, k])) for i in struck]
        self.jumps += [(k, self.index[self._key(end)], event.rate, s) for s, end in ends if end]

    def at(self, theta):
        return Numbers(self, Record(**theta))


class Numbers:
    """An industry at one theta. `moves[i, j]` is the law of the state after firm i takes action j."""

    def __init__(self, dense, t):
        N, J, K = dense.N, dense.J, dense.K
        self.dense = dense
        self.flow, self.rate, self.payoff = np.zeros((N, K)), np.zeros((N, K)), np.zeros((N, J, K))
        for i, k in np.ndindex(N, K):
            s, group = dense.seen[i, k], dense.groups[i]
            self.flow[i, k], self.rate[i, k] = value(group.flow, s, t), value(group.rate, s, t)
            for j, move in enumerate(group.actions, 1):
                self.payoff[i, j, k] = value(move.payoff, s, t)
        self.moves = np.tile(np.eye(K), (N, J, 1, 1))
        for i, j, k, end, chance in dense.outcomes:
            p = value(chance, dense.seen[i, k], t)
            self.moves[i, j, k, end] += p
            self.moves[i, j, k, k] -= p
        self.nature = np.zeros((K, K))
        for k, end, rate, s in dense.jumps:
            self.nature[k, end] += value(rate, s, t)
        groups = dense.industry.groups
        rho = dict(zip(groups, np.broadcast_to(value(dense.industry.rho, t), len(groups))))
        self.rho = [rho[name] for name in dense.names]

    def choices(self, V):
        worth = self.payoff + np.einsum("ijkl,il->ijk", self.moves, V)
        worth = np.where(self.dense.offered, worth, -np.inf)
        if self.dense.industry.probit:
            p = ndtr((worth[:, 1] - worth[:, 0]) / np.sqrt(2))
            return np.stack([1 - p, p], axis=1)
        return softmax(worth, axis=1)

    def mean_shock(self, ccp):
        if self.dense.industry.probit:
            return np.exp(-(ndtri(ccp[:, 1]) ** 2) / 2) / np.sqrt(np.pi)
        return np.euler_gamma - xlogy(ccp, ccp).sum(axis=1)

    def intensity(self, ccp):
        R = self.nature + np.einsum("ijk,ijkl->kl", self.rate[:, None] * ccp, self.moves)
        return R - np.diag(R.sum(axis=1))

    def worth(self, i, ccp):
        """Firm i's value if all play `ccp`. It ends when its place falls vacant."""
        income = self.flow[i] + self.rate[i] * (
            (ccp[i] * self.payoff[i]).sum(axis=0) + self.mean_shock(ccp)[i]
        )
        alive, V = ~self.dense.vacant[i], np.zeros(self.dense.K)
        A = self.rho[i] * np.eye(self.dense.K) - self.intensity(ccp)
        V[alive] = np.linalg.solve(A[np.ix_(alive, alive)], income[alive])
        return V

    def values(self, ccp):
        return np.array([self.worth(i, ccp) for i in range(self.dense.N)])

    def _settled(self, step, V):
        for _ in range(500):
            V, last = step(self.choices(V)), V
            if np.abs(V - last).max() < 2e-14 * np.abs(V).max():
                return V
        raise AssertionError("policy iteration did not converge")

    def equilibrium(self, start=None):
        V = self._settled(self.values, np.zeros_like(self.flow) if start is None else start)
        ccp = self.choices(V)
        return Record(V=V, ccp=ccp, Q=self.intensity(ccp))

    def best_response(self, beliefs):
        firms = np.arange(self.dense.N)[:, None, None]

        def step(ccp):
            return np.array([self.worth(i, np.where(firms == i, ccp, beliefs)) for i in range(len(firms))])

        return self._settled(step, np.zeros_like(self.flow))


def costly(s, t):
    """A rule that cannot take complex numbers without losing them."""
    return lambertw(np.real(t.a) * (1 + s.m) * (1 + s.q) / (1 + s.rivals("q"))).real


def random_group(rng, n, own, other, vacant, probit, static):
    """Every group has the variable q, and some also have x."""
    c = rng.uniform(0.3, 1.0, 8)
    profit = static(costly)
    up, down = {"q": lambda s: s.q + 1}, {"q": lambda s: s.q - 1}
    lottery = [
        (lambda s, t: t.luck / (2 + s.rivals("q", group=other)), up),
        (lambda s, t: 0.2 * c[0] * t.luck**2 * (1 + s.m), {"q": lambda s: s.q + 2}),
        (0.1, {**down, "m": lambda s: 1 - s.m}),
    ]
    actions = [
        action(up, lambda s, t: -t.cost * (1 + 0.1 * s.total("q"))),
        action({"q": 0}, lambda s, t: c[1] * t.a - 1, when=lambda s: s.q > 0),
        action({"m": lambda s: s.m + 1}, -c[2], when=lambda s: s.rivals("q") <= 2),
    ]
    actions = [actions[j] for j in rng.permutation(3)[: 0 if probit else rng.integers(3)]]
    actions.insert(rng.integers(len(actions) + 1), action(lottery, lambda s, t: -c[3] * t.cost))
    nature = [jump(down, lambda s, t: t.g * c[4] * (1 + s.rivals(lambda r: r.q > s.q)))]
    events = [
        jump(down, lambda s, t: t.g * (1 + s.m), everyone=True),
        jump({"q": lambda s: max(own["q"]) - s.q}, lambda s, t: c[5] * t.g, everyone=True),
        jump({**up, "m": lambda s: 1 - s.m}, 0.15, when=lambda s: s.q > 0, everyone=True),
        jump({"q": 1, "m": 0}, lambda s, t: 0.3 * t.g**2),
    ]
    nature += [events[e] for e in rng.permutation(4)[:2]]
    if "x" in own:
        nature.append(jump({"x": lambda s: 1 - s.x}, lambda s, t: t.g * (1 + s.q)))

    def flow(s, t):
        crowding = 0.2 * s.total("q", group=other) + 0.05 * s.rivals(lambda r: np.exp(t.a * r.q))
        return profit(s, t) - c[6] * crowding + 0.3 * s.q + (0.4 * s.x if "x" in own else 0)

    return Record(
        n=n,
        own=own,
        actions=actions,
        flow=flow,
        rate=lambda s, t: t.lam * c[7] * (1 + 0.3 * s.m + s.q / (2 + s.rivals("q"))),
        nature=nature,
        vacant=vacant,
    )


def random_industry(seed, shape, probit=False, static=lambda rule: rule):
    """An industry and a theta. `shape` has the size of each group, and how many values its q and x take."""
    rng = np.random.default_rng(seed)
    names = ["big", "mid", "small"][: len(shape)] if len(shape) > 1 else [None]
    vacancies = [lambda s: s.q == 0, None, lambda s: (s.q == 0) & (s.m + s.rivals("q") > 0)]
    groups = {}
    for g, (name, (n, *sizes)) in enumerate(zip(names, shape)):
        own = {variable: list(range(size)) for variable, size in zip("qx", sizes)}
        other = names[rng.integers(len(names))]
        groups[name] = random_group(rng, n, own, other, vacancies[(seed + g) % 3], probit, static)
    nature = [
        jump({"m": lambda s: s.m + 1}, lambda s, t: t.g * (1 + 0.2 * s.total("q", group=names[-1]))),
        jump({"m": 0}, lambda s, t: t.g + 0.1 * s.total(lambda r: r.q**2)),
        jump({"q": lambda s: s.q + 1}, lambda s, t: 0.2 * t.g / (1 + s.total("q"))),
        jump({"q": lambda s: s.q - 1}, lambda s, t: 0.5 * t.g, everyone=True),
        jump({"q": lambda s: 1 - s.q, "m": lambda s: s.m - 1}, 0.1, when=lambda s: s.q < 2, everyone=True),
    ]
    if any("x" in group.own for group in groups.values()):
        nature.append(jump({"x": 0}, lambda s, t: 0.1 * (1 + s.total("x")), everyone=True))
    scale = rng.uniform(0.7, 1.5, len(shape))
    rho = [lambda t: t.rho, 0.25 * scale, lambda t: t.rho * scale][seed // 2 % 3]
    centre = dict(a=0.6, cost=1.0, lam=0.9, g=0.25, luck=0.6, rho=0.25)
    theta = {name: x * rng.uniform(0.8, 1.2) for name, x in centre.items()}
    return Record(market={"m": [0, 1]}, groups=groups, nature=nature, rho=rho, probit=probit), theta
