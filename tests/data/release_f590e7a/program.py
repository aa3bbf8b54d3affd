"""A user's program. Its models made the files beside it."""

import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Group, Jump, Param


class Wide(ctlit.Shocks):
    logit = ctlit.Logit()

    def choose(self, v):
        return 2 * self.logit.emax(v / 2), self.logit.ccp(v / 2)

    def ccp_derivative(self, v):
        return self.logit.ccp_derivative(v / 2) / 2

    def expected_shock(self, ccp):
        return 2 * self.logit.expected_shock(ccp)

    def invert(self, ccp):
        return 2 * self.logit.invert(ccp)


class Machine:
    states = pd.DataFrame({"broken": [0, 1]})
    params = {"a": Param(0.0)}
    edges = np.array([[0, 1], [1, 0]])

    def intensity(self, theta, near):
        return MachineRates(self, theta, [np.exp(theta["a"]), 1.0])


class MachineRates(ctlit.Intensity):
    def derivatives(self):
        return np.array([[self.values[0], 0.0]])


SWITCH = [Action({"open": lambda s: 1 - s.open}, lambda s, t: t.entry * (1 - s.open))]


def towns(kinds=False, income=True, shocks=None):
    def flow(s, t):
        extra = (t.slope * s.income if income else 0) + (t.shift * s.kind if kinds else 0)
        return s.open * (t.fixed - 0.3 * s.rivals("open") + extra)

    names = ["entry", "fixed", *["slope"] * income, *["shift"] * kinds]
    return ctlit.build_game(
        players=2,
        symmetric=True,
        market={"kind": [0, 1]} if kinds else {},
        covariates=["income"] * income,
        own={"open": [0, 1]},
        actions=SWITCH,
        flow=flow,
        params={name: Param(0.0) for name in names},
        shocks=shocks,
    )


def chains():
    def group(n, constant):
        return Group(
            n, own={"open": [0, 1]}, actions=SWITCH, flow=lambda s, t: s.open * (t[constant] + 0.2 * s.demand)
        )

    return ctlit.build_game(
        players={"big": group(1, "big"), "small": group(2, "small")},
        market={"demand": [0, 1]},
        nature=[Jump({"demand": lambda s: 1 - s.demand}, 0.3)],
        params={name: Param(0.0) for name in ("entry", "big", "small")},
    )


INCOMES = {"income": np.arange(60) % 4 / 2}
PAPER = dict(theta_ec=-2, theta_rn=-0.5, theta_d=2, lam=1, gamma=0.3)

# For each sample: its model, the truth, and the arguments of simulate. The first parameter is the one to change.
FITS = {
    "covariates": (towns(), dict(entry=-2, fixed=-0.2, slope=0.4), dict(covariates=INCOMES)),
    "types": (
        ctlit.Observed(towns(kinds=True), hidden=["kind"], stationary=True),
        dict(entry=-2, fixed=-0.6, slope=0.4, shift=1.0, kind_1=0.0),
        dict(covariates=INCOMES),
    ),
    "gaps": (ctlit.Observed(ctlit.entry_exit(2, 2)), PAPER, dict(markets=60)),
    "events": (ctlit.entry_exit(2, 2), PAPER, dict(markets=20, events=True)),
    "groups": (chains(), dict(entry=-2, big=0.1, small=-0.1), dict(markets=60)),
    "own_shocks": (towns(income=False, shocks=Wide()), dict(entry=-3, fixed=0.2), dict(markets=60)),
    "own_model": (Machine(), dict(a=-1.0), dict(markets=60)),
    "on_a_bound": (
        ctlit.multistate([(1, 2), (2, 1), (2, 3), (3, 2)]),
        dict(q_1_2=0.3, q_2_1=0.5, q_2_3=0, q_3_2=1),
        dict(markets=60, initial={"state": 1}),
    ),
    "ran_off": (
        ctlit.multistate([(1, 2), (2, 1)], covariates={(1, 2): ["x"]}),
        dict(q_1_2=0.3, q_2_1=0.5, q_1_2_x=-30),
        dict(covariates={"x": np.arange(60) % 2}, initial={"state": 1}),
    ),
    "bootstrap": (towns(), dict(entry=-2, fixed=-0.2, slope=0.4), dict(covariates=INCOMES)),
    "two_step": (ctlit.entry_exit(2, 2), PAPER, dict(markets=60)),
}

STUDIES = {
    "covariates": dict(
        model=towns(), theta=FITS["covariates"][1], periods=8, covariates=INCOMES, initial={"open": 0}
    ),
    "types": dict(
        model=FITS["types"][0], theta=FITS["types"][1], periods=8, covariates=INCOMES, fixed={"kind_1": 0.0}
    ),
    "alike": dict(
        model=ctlit.entry_exit(2, 2),
        theta=PAPER,
        periods=8,
        markets=3,
        events=True,
        initial=pd.DataFrame(dict(demand=[1, 0, 1], active1=[0, 1, 1], active2=0)),
    ),
}


def answers(result):
    """What a user asks of a fit."""
    first = result.params.index[0]
    changed = ctlit.counterfactual(result, {first: 1.1 * result.params[first]}).long_run
    return changed[["baseline", "counterfactual"]].fillna(0).to_numpy().tolist()
