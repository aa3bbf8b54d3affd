"""Call each public function with one argument at a time made extreme, and print what goes wrong.

It runs in a process of its own, under a cap on memory. A call that does not return is reported as hanging.
"""

import inspect
import signal
import sys
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Param

NUMBERS = [0, -1, 10**10, 10**30, 10**400, 1e-17, 1e-300, 1e300, -1e300, np.nan, np.inf]
OTHERS = ["x", [], [-1], [[1e300]], {}, {"x": None}, object(), 1j, pd.DataFrame(), pd.Series([np.nan])]
PATIENCE = 60  # Seconds. Every call takes a small part of this, unless it would never end
THETA = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)
RATES = dict(q_0_1=0.5, q_1_0=1.0, q_0_1_z=0.2)
RULES = dict(
    players=2, own={"open": [0, 1]}, actions=[Action({"open": lambda s: 1 - s.open})], flow=1.0, params={}
)


@cache
def calls():
    """For each public name, some good arguments."""
    game, chain = ctlit.entry_exit(2, 2), ctlit.multistate([(0, 1), (1, 0)], covariates={(0, 1): ["z"]})
    eq, z = ctlit.solve(game, THETA), {"z": np.arange(20) % 2}
    data, visits = (
        ctlit.simulate(game, THETA, 100, 8, seed=0),
        ctlit.simulate(chain, RATES, periods=8, covariates=z, seed=0),
    )
    fixed = dict(lam=1.0, theta_ec=-2.0)
    result, small = ctlit.fit(game, data, fixed=fixed), ctlit.fit(chain, visits)
    policy = ctlit.counterfactual(result, {"theta_ec": -1}, initial=0, times=[1])
    study = ctlit.monte_carlo(chain, RATES, 8, 2, covariates=z)
    solved, fitted = dict(game=game, theta=THETA), dict(model=game, data=data, fixed=fixed)
    Q = eq.Q.toarray()
    return {
        "build_game": RULES,
        "Param": dict(start=1.0),
        "Game": dict(
            states=game.states,
            successor=game.successor,
            nature=game.nature,
            primitives=game.primitives,
            params=game.params,
            rho=0.05,
        ),
        "Chain": dict(states=chain.states, edges=chain.edges, rates=lambda t: 1.0, params={"a": Param(1.0)}),
        "logit_bertrand": dict(quality="open", cost=1.0),
        "entry_exit": {},
        "quality_ladder": dict(n_firms=2, market_size=0.4),
        "renewal": {},
        "multistate": dict(transitions=[(0, 1)]),
        "Observed": dict(model=game),
        "Categories": dict(name="region", levels=["east", "west"]),
        "intensity_at": dict(model=game, theta=THETA),
        "solve": solved,
        "equilibria": solved | dict(starts=2),
        "equilibrium_path": solved | dict(name="theta_d", limits=(1, 2), searches=2, starts=0),
        "bellman_operator": solved | dict(V=eq.V),
        "bellman_jacobian": solved | dict(V=eq.V),
        "best_response": solved | dict(beliefs=eq.ccp, max_iter=2000),
        "event_rates": solved,
        "policy_operator": solved | dict(ccp=eq.ccp, V=eq.V),
        "evaluate_policy": solved | dict(ccp=eq.ccp),
        "uniformize": dict(Q=Q),
        "stationary": dict(Q=Q),
        "expmv": dict(Q=Q, delta=1.0, v=np.ones(8)),
        "expmvd": dict(Q=Q, dQ=[Q], delta=1.0, v=np.ones(8)),
        "simulate": dict(model=game, theta=THETA, periods=3, seed=0),
        "simulate, covariates": dict(model=chain, theta=RATES, periods=3, covariates={"z": 1.0}, seed=0),
        "read_panel": dict(source=data),
        "read_spells": dict(
            source=data[::5].assign(a=0.5, b=1.5),
            market="market",
            firm="time",
            start="a",
            end="b",
            window=(0, 2),
        ),
        "describe_panel": dict(data=data, model=game),
        "loglik": dict(model=game, theta=THETA, data=data),
        "score": dict(model=chain, theta=RATES, data=visits),
        "fit": fitted | dict(start=dict(gamma=0.3)),
        "fit, covariates": dict(model=chain, data=visits, start=RATES),
        "multistart": dict(model=chain, data=visits, starts=2),
        "two_step": dict(game=game, data=data, fixed=fixed),
        "bootstrap": dict(result=small, replications=5),
        "wald_test": dict(result=result, hypothesis={"gamma": 0.3}),
        "lr_test": dict(restricted=ctlit.fit(chain, visits, fixed={"q_0_1_z": 0}), full=small),
        "profile": dict(result=small, name="q_1_0", values=[1.0]),
        "goodness_of_fit": dict(result=result, by="date"),
        "goodness_test": dict(result=result, by="date"),
        "outcomes": dict(model=game, theta=THETA, initial=0, times=[1.0]),
        "outcomes, covariates": dict(
            model=chain, theta=RATES, initial=0, times=[1.0], covariates={"z": 1.0}, rho=0.1
        ),
        "counterfactual": dict(result=result, change={"theta_ec": -1, "lam": 1}, initial=0, times=[1.0]),
        "counterfactual, covariates": dict(result=small, covariates={"z": 1.0}, times=[1.0]),
        "monte_carlo": dict(
            model=chain,
            theta=RATES,
            periods=50,
            replications=1,
            covariates={"z": 1.0},
            fixed={"q_0_1_z": 0.2},
        ),
        "load_monte_carlo": dict(path="absent"),
        "fit_table": dict(fits=result),
        "outcome_table": dict(results=policy),
        "save_fit": dict(result=result, path="fit.json"),
        "load_fit": dict(path="absent"),
        "plot_estimates": dict(fits=result),
        "plot_profile": dict(profile=ctlit.profile(small, "q_1_0", [1.0, 1.2])),
        "plot_goodness": dict(table=ctlit.goodness_of_fit(result)),
        "plot_path": dict(outcomes=policy, measure="active"),
        "plot_bias": dict(study=study),
        "plot_costs": dict(study=study),
        "plot_equilibria": dict(
            path=ctlit.equilibrium_path(game, THETA, "theta_d", (1, 2), searches=2, starts=0)
        ),
    }


def changes(name):
    """Each extreme value in place of each argument, and of each number in an argument."""
    good = calls()[name]
    for argument in inspect.signature(getattr(ctlit, name.split(",")[0])).parameters:
        given = good.get(argument)
        values = [*NUMBERS, *OTHERS]
        if isinstance(given, dict):
            values += [given | {key: x} for key in given for x in NUMBERS]
        elif isinstance(given, list | tuple):
            values += [[*given[:-1], x] for x in NUMBERS]
        elif isinstance(given, np.ndarray):
            values += [given * x for x in (1e300, 1e-300, 1e17)]
        yield from ((argument, value) for value in values)


class Hangs(BaseException):
    pass


def give_up(*_):
    raise Hangs


def fault_in(name, argument, value):
    signal.alarm(PATIENCE)
    try:
        repr(getattr(ctlit, name.split(",")[0])(**calls()[name] | {argument: value}))
    except ctlit.CtlitError as error:
        return "it was not refused in time" if isinstance(error.__cause__, MemoryError) else None
    except (Exception, Hangs) as error:
        return repr(error)[:150]
    finally:
        signal.alarm(0)
        plt.close("all")


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore")
    part, parts = map(int, sys.argv[1:])
    cases = [(name, *change) for name in calls() for change in changes(name)]
    for n in np.random.default_rng(0).permutation(len(cases))[part::parts]:
        if fault := fault_in(*cases[n]):
            print(cases[n][0], cases[n][1], repr(cases[n][2])[:200], "->", fault, flush=True)
    print("done")
