"""Covariates: each market has the equilibrium of its own game, in any units, on any workers."""

import math
from dataclasses import replace
from itertools import product

import joblib
import numpy as np
import pandas as pd
import pytest
from examples import INCOME_TRUTH, income_game, incomes
from numpy.testing import assert_allclose, assert_array_equal
from support import TRUTH, mostly_long

import ctlit
from ctlit import Action, Jump, Param
from ctlit.estimating.likelihood import likelihood_of
from ctlit.models import markets

GAME = income_game(2)
DATA = ctlit.simulate(GAME, INCOME_TRUTH, periods=8, covariates=incomes(150), seed=0)
FEW = DATA[DATA.market <= 12]


def shop(flow, **changes):
    switch = Action({"open": lambda s: 1 - s.open}, lambda s, t: -1.0 * (1 - s.open))
    arguments = dict(
        players=2, own={"open": [0, 1]}, actions=[switch], params={"a": Param(0.0)}, covariates=["x"]
    )
    return ctlit.build_game(flow=flow, **arguments | changes)


def one_by_one(f, game, theta, data, name):
    return sum(f(game.given(**{name: x}), theta, rows) for x, rows in data.groupby(name))


MANY = ctlit.simulate(GAME, INCOME_TRUTH, periods=3, covariates=incomes(2000), seed=0)  # several batches


def test_many_markets_add_up_as_a_few_at_a_time_do():
    for f in (ctlit.loglik, ctlit.score):
        parts = [f(GAME, INCOME_TRUTH, rows) for _, rows in MANY.groupby(MANY.market // 200)]
        assert_allclose(f(GAME, INCOME_TRUTH, MANY), sum(parts), rtol=1e-9)


def test_games_that_are_too_large_for_a_batch():
    game = income_game(8)
    data = ctlit.simulate(game, INCOME_TRUTH, periods=3, covariates=incomes(2), seed=0)
    for f in (ctlit.loglik, ctlit.score):
        assert_allclose(
            f(game, INCOME_TRUTH, data), one_by_one(f, game, INCOME_TRUTH, data, "income"), rtol=1e-9
        )


@pytest.mark.parametrize("kept", [True, False])
def test_a_batch_gives_each_market_its_own_game(kept, route):
    if not kept:
        route("no kept equilibria")
    for f in (ctlit.loglik, ctlit.score):
        assert_allclose(
            f(GAME, INCOME_TRUTH, FEW), one_by_one(f, GAME, INCOME_TRUTH, FEW, "income"), rtol=1e-9
        )
    assert_allclose(
        ctlit.score(GAME, INCOME_TRUTH, FEW, gradient="numeric"),
        ctlit.score(GAME, INCOME_TRUTH, FEW),
        rtol=1e-6,
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_batch_selects_the_equilibrium_that_solve_does_under_fierce_competition(seed):
    rng = np.random.default_rng(seed)
    game = income_game(int(rng.integers(2, 4)), rho=rng.choice([0.01, 0.1]))
    theta = dict(fixed=rng.uniform(-2, 4), demand=rng.uniform(0, 3), income=3e-5, rival=rng.uniform(-9, -3))
    theta |= dict(entry=rng.uniform(-9, -2), gamma=rng.uniform(0.05, 1))
    table = np.sort(incomes(12)["income"])[:, None]
    together = markets.Markets(game, table, ctlit.base.parallel.Workers()).intensity(theta)
    alone = [ctlit.solve(game.given(income=x), theta) for x in table[:, 0]]
    assert_allclose(together.V, [eq.V for eq in alone], rtol=1e-8, atol=1e-8)
    assert ctlit.solving.intensity.is_unstable(together) == (not all(eq.stable for eq in alone))


@pytest.mark.parametrize(
    "flow",
    [
        lambda s, t: s.open * t.a * (math.log(s.x) if s.x > 1.5 else 0.0),
        lambda s, t: t.a * s.x * np.array([0.0, 1, 0, 2]),
        lambda s, t: t.a * s.open * np.all([s.x > 1.5, s.x < 3.5]),
        lambda s, t: s.open * np.sum([t.a * s.x, t.a * s.x**2]) / 10,
        lambda s, t: t.a * s.open * (1 + s.x - s.x.mean()),
        ctlit.static(lambda s, t: s.open * np.real(np.roots([1, 0, -float(s.x) * (1 + t.a**2)]).max())),
        ctlit.static(lambda s, t: s.open * np.sqrt(s.x * (1 + t.a**2))),
        lambda s, t: (
            t.a * s.by_player(s.x, 1.0) * s.total(lambda r: r.open * s.rivals(lambda q: q.open * s.x))
        ),
    ],
)
def test_awkward_rules_give_what_they_give_alone(flow):
    game = shop(flow)
    data = ctlit.simulate(game, {"a": 0.3}, periods=6, covariates={"x": [1, 2, 3, 4]}, seed=0)
    for f, theta in product([ctlit.loglik, ctlit.score], [{"a": 0.3}, {"a": 0.0}]):
        assert_allclose(f(game, theta, data), one_by_one(f, game, theta, data, "x"), rtol=1e-8, atol=1e-9)


def test_one_rate_for_all_edges_with_as_many_markets_as_edges():
    params = {"a": Param(1.0, 0), "b": Param(0.0)}
    states = pd.DataFrame({"up": [0, 1]})
    chain = ctlit.Chain(
        states, [[0, 1], [1, 0]], lambda t, x: t["a"] * np.exp(t["b"] * x.x), params, covariates=["x"]
    )
    data = ctlit.simulate(chain, dict(a=0.3, b=0.5), periods=50, covariates={"x": [0, 1]}, seed=0)
    theta = dict(a=0.3, b=0.0)
    assert_allclose(
        ctlit.score(chain, theta, data), one_by_one(ctlit.score, chain, theta, data, "x"), rtol=1e-9
    )


@pytest.mark.parametrize("centre, unit", mostly_long([(2015, 3), (0, 1e4), (0, 1e-6), (20_190_101, 10)], 1))
@pytest.mark.parametrize("kind", mostly_long(["chain", "game"], 1))
def test_the_units_of_a_covariate_change_nothing(kind, centre, unit):
    if kind == "game":
        model, theta = GAME, INCOME_TRUTH | dict(income=0.2, fixed=0.0)
        constant, slope = "fixed", "income"
    else:
        model = ctlit.multistate([(0, 1), (1, 0)], covariates={(0, 1): ["income"]})
        theta, constant, slope = dict(q_0_1=0.3, q_1_0=0.5, q_0_1_income=0.2), "q_0_1", "q_0_1_income"
    data = ctlit.simulate(model, theta, periods=10, covariates={"income": np.arange(400) % 5 - 2.0}, seed=0)
    tidy = ctlit.fit(model, data)
    data["income"] = centre + unit * data.income
    if kind == "chain" and centre > 1e6:
        with pytest.warns(
            ctlit.CtlitWarning, match="Subtract a typical value"
        ):  # the rate at 0 is exp(-400,000)
            assert not ctlit.fit(model, data).converged
        return
    result = ctlit.fit(model, data)
    assert result.converged and not result.unidentified and result.evaluations < 3 * tidy.evaluations
    assert_allclose(result.loglik, tidy.loglik, atol=1e-6)
    scaled = pd.Series(1.0, result.params.index).mask(lambda x: x.index == slope, unit).drop(constant)
    assert_allclose(result.params.drop(constant) * scaled, tidy.params.drop(constant), rtol=1e-4)
    assert_allclose(result.se.drop(constant) * scaled, tidy.se.drop(constant), rtol=1e-3)
    if centre < 1e6:
        assert_allclose(
            np.multiply(ctlit.profile(result, slope).interval, unit),
            ctlit.profile(tidy, slope).interval,
            rtol=1e-3,
        )
        other = "entry" if kind == "game" else "q_1_0"
        ours, theirs = (ctlit.counterfactual(x, {other: 1.0}).long_run for x in (result, tidy))
        assert_allclose(ours, theirs, rtol=2e-3, atol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("leader", [0, 1])
def test_the_fit_finds_the_equilibrium_in_which_one_firm_dominates(leader):
    game = income_game(2, rho=0.1)
    theta = dict(fixed=0.5, demand=1.0, income=1e-5, rival=-4.0, entry=-3.0, gamma=0.1)
    played = [eq for eq in ctlit.equilibria(game.given(income=60_000), theta, starts=20) if eq.stable][leader]
    data = ctlit.simulate(
        game, theta, periods=15, seed=0, equilibrium=played, covariates={"income": [5e4, 6e4, 7e4] * 100}
    )
    with pytest.warns(ctlit.CtlitWarning, match="different equilibrium"):
        result = ctlit.fit(game, data)
    assert result.loglik > ctlit.loglik(game, theta, data, played)
    assert_allclose(ctlit.loglik(game, result.params, data, result.equilibrium), result.loglik, rtol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_a_frame_changes_neither_the_likelihood_nor_its_score(seed):
    rng = np.random.default_rng(seed)
    params = dict(
        a=Param(0.0), b=Param(0.0), c=Param(0.0, -1, 1), wave=Param(0.1, 0), q=Param(0.1, 0), d=Param(0.0)
    )
    nature = [
        Jump({"open": 0}, lambda s, t: t.wave * s.dummy),
        Jump({"open": 1}, lambda s, t: t.q * np.exp(t.d * s.x)),
    ]
    game = shop(
        lambda s, t: s.open * (t.a + t.b * s.x + t.c * s.y),
        params=params,
        nature=nature,
        covariates=["x", "y", "dummy"],
    )
    scale = 10.0 ** rng.integers(-4, 5, 2)
    table = dict(
        x=scale[0] * (50 * (seed % 2) + rng.normal(size=9)),
        y=scale[1] * rng.normal(size=9),
        dummy=np.arange(9) % 2,
    )
    theta = dict(
        a=0.1, b=0.01 / scale[0], c=0.1 / scale[1], wave=10 ** rng.uniform(-4, 0), q=0.1, d=0.01 / scale[0]
    )
    likelihood = likelihood_of(game, ctlit.simulate(game, theta, periods=5, covariates=table, seed=0))
    bounds = {name: (p.lower, p.upper) for name, p in params.items()}
    rescaled, plain = likelihood.rescaled(theta, bounds, rng.choice([*params])), likelihood.at(theta)
    framed, phi = rescaled.converted(plain), rescaled.coordinates.into(theta)
    assert_allclose(list(rescaled.coordinates.back(phi).values()), list(theta.values()), rtol=1e-12)
    assert_allclose(framed.value, plain.value, rtol=1e-12)
    for name, slope in zip(phi, framed.score):
        h = 1e-5 * abs(phi[name])
        up, down = (rescaled.at(phi | {name: phi[name] + x}).value for x in (h, -h))
        assert_allclose(slope * h, (up - down) / 2, rtol=1e-5, atol=1e-12)


def test_a_start_that_is_absurd_in_dollars_is_scaled_down():
    game = replace(GAME, params=GAME.params | {"income": Param(1.0, lower=0.0)})
    assert_allclose(ctlit.fit(game, DATA).loglik, ctlit.fit(GAME, DATA).loglik, atol=1e-7)


def test_a_changing_covariate_takes_its_value_at_the_start_of_each_interval():
    data = FEW.assign(income=FEW.income * (1 + 0.5 * (FEW.time >= 3)))
    pieces = pd.concat([FEW[FEW.time <= 3], data[data.time >= 3].assign(market=lambda x: -x.market)])
    assert_allclose(
        ctlit.loglik(GAME, INCOME_TRUTH, data), ctlit.loglik(GAME, INCOME_TRUTH, pieces), rtol=1e-12
    )
    assert "no change is foreseen" in " ".join(ctlit.fit(GAME, data, fixed=INCOME_TRUTH).summary().split())


def test_a_row_for_each_firm_carries_the_covariates():
    game = income_game(2, types=True, symmetric=True)
    seen = ctlit.Observed(game, ["kind"], given=["area"])
    theta = INCOME_TRUTH | dict(shift=0.5, kind_1=0.0, kind_1_area=1.0)
    table = incomes(20) | {"area": np.linspace(0, 1, 20)}
    wide = ctlit.simulate(seen, theta, periods=5, covariates=table, seed=0)
    wide["demand"] = wide.demand.mask(wide.time == 2)
    rows = wide.loc[wide.index.repeat(wide.active.clip(lower=1))]
    rows = rows.assign(
        id=(rows.groupby(level=0).cumcount() + 1).where(rows.active > 0), active=rows.active.clip(upper=1)
    )
    assert_allclose(
        ctlit.loglik(seen, theta, ctlit.read_panel(rows, firm="id")),
        ctlit.loglik(seen, theta, wide),
        rtol=1e-12,
    )
    rows["income"] += rows.id.fillna(0)
    with pytest.raises(ctlit.DataError, match="same for all its firms"):
        ctlit.loglik(seen, theta, ctlit.read_panel(rows, firm="id"))


@pytest.mark.long
def test_threads_workers_and_a_cluster_give_the_same_digits(monkeypatch):
    distributed = pytest.importorskip("distributed")
    expected = ctlit.score(GAME, INCOME_TRUTH, MANY)
    assert_array_equal(ctlit.score(GAME, INCOME_TRUTH, MANY, workers=2), expected)
    options = dict(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
    )
    held = {name: INCOME_TRUTH[name] for name in ("fixed", "demand", "rival", "entry", "gamma")}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as tasks:
            result = ctlit.fit(GAME, MANY, fixed=held, workers=2)
        assert len({task["worker"] for task in tasks.data}) == 2
    monkeypatch.setenv("CTLIT_THREADS", "1")
    assert_array_equal(ctlit.score(GAME, INCOME_TRUTH, MANY), expected)
    alone = ctlit.fit(GAME, MANY, fixed=held)
    assert_array_equal(result.params, alone.params)
    assert_array_equal(result.se, alone.se)  # the cluster is gone by now


FIRST = FEW[FEW.time == 0]


def richer(covariates, data=FEW, **options):
    return ctlit.counterfactual(ctlit.fit(GAME, data, fixed=INCOME_TRUTH), covariates=covariates, **options)


@pytest.mark.long
def test_initial_names_a_row_as_the_data_do():
    data = FEW.assign(income=FEW.income * (1 + 0.1 * FEW.time))
    expected = ctlit.outcomes(GAME, INCOME_TRUTH, initial=data[data.time == 1], times=[2]).path
    theirs = data.assign(when=[f"{2000 + t:.0f}-01-01" for t in data.time]).drop(columns="time")
    theirs = theirs.rename(columns={"market": "Town", "demand": "Demand"})
    panel = ctlit.read_panel(theirs, market="town", time="when", time_unit="years")
    rows = theirs[theirs.when == "2001-01-01"]
    for initial in (
        rows,
        rows.drop(columns="income")[::-1],
        rows.drop(columns="when"),
        panel.frame.query("time == 1"),
    ):
        found = richer({"income": 0}, panel, initial=initial, times=[2]).path.baseline
        assert_allclose(found, expected, rtol=1e-9)
    with pytest.raises(ctlit.ModelError, match="no such row"):
        richer({"income": 0}, panel, initial=rows.assign(when="1990-01-01"))
    state = dict(demand=1, active1=0, active2=1, income=50_000)
    found = richer({"income": 0}, initial=state, times=[2]).path.baseline
    assert_allclose(found, ctlit.outcomes(GAME, INCOME_TRUTH, initial=state, times=[2]).path, rtol=1e-9)


def spoilt(value):
    return FEW.assign(income=FEW.income.astype(object).mask(FEW.index == 10, value))


@pytest.mark.parametrize(
    "work, words",
    [
        (lambda: ctlit.fit(GAME, spoilt(np.nan)), r"Market 2 at time 2 \(row 10\) has no value of income"),
        (lambda: ctlit.fit(GAME, spoilt("NA")), r"Market 2 at time 2 \(row 10\) has no value of income"),
        (lambda: ctlit.fit(GAME, spoilt("high")), r"Market 2 at time 2 \(row 10\) has income = 'high'"),
        (lambda: ctlit.fit(GAME, spoilt(np.inf)), r"Market 2 at time 2 \(row 10\) has income = inf"),
        (lambda: ctlit.fit(GAME, FEW.assign(income="60,000")), "decimal"),
        (lambda: ctlit.fit(GAME, FEW.assign(income=pd.Timestamp("2020-03-15"))), "not a finite number"),
        (lambda: ctlit.fit(GAME, FEW.drop(columns="income")), "no column 'income'"),
        (lambda: ctlit.solve(GAME, INCOME_TRUTH), r"model.given\(income=...\)"),
        (lambda: ctlit.equilibria(GAME, INCOME_TRUTH), r"model.given\(income=...\)"),
        (lambda: ctlit.outcomes(GAME, INCOME_TRUTH), "Give a table as `covariates`"),
        (lambda: ctlit.simulate(GAME, INCOME_TRUTH), "Give a table as `covariates`"),
        (lambda: ctlit.simulate(GAME, INCOME_TRUTH, 3, covariates=incomes(2)), "one for each of 3 markets"),
        (
            lambda: ctlit.simulate(GAME, INCOME_TRUTH, covariates={"income": [1, np.nan]}),
            "Market 2 .* no value of income",
        ),
        (lambda: ctlit.simulate(ctlit.entry_exit(2, 2), TRUTH, covariates=incomes(2)), "the model has none"),
        (lambda: ctlit.two_step(GAME, FEW), "use fit"),
        (lambda: ctlit.fit(GAME, FEW.assign(income=[[1]] * len(FEW))), "not a finite number"),
        (lambda: ctlit.simulate(GAME, INCOME_TRUTH, covariates={"income": []}), "has no rows"),
        (lambda: ctlit.simulate(GAME, INCOME_TRUTH, covariates=FEW), "market 1 twice"),
        (
            lambda: ctlit.simulate(GAME, INCOME_TRUTH, covariates=FIRST, initial=FIRST[1:]),
            "no row for the market 1",
        ),
        (lambda: ctlit.simulate(GAME, INCOME_TRUTH, initial=dict(FIRST.iloc[0], wealth=1)), "wealth"),
        (lambda: ctlit.solve(ctlit.Observed(GAME), INCOME_TRUTH), "before it is wrapped"),
        (lambda: richer(FIRST.drop(columns="income")), "must be a dict"),
        (lambda: richer({"income": [1, 2]}), "one for each of the 12 markets"),
        (lambda: richer({"wealth": 1}), "among the model's: income"),
        (lambda: GAME.given(wealth=1.0), "a value for each of income"),
        (lambda: GAME.given(income=1.0).given(income=2.0), "no covariates"),
        (lambda: shop(0.0, covariates=["open"]), "state variable"),
        (lambda: shop(0.0, covariates=["open1"]), "state variable"),
        (lambda: shop(0.0, covariates=["time"]), "Copy the column"),
        (lambda: shop(0.0, nature=[Jump({"open": 0}, 0.1, when=lambda s: s.x > 0)]), "one pattern of moves"),
        (lambda: ctlit.multistate([(0, 1)], covariates={(1, 0): ["x"]}), "not among the transitions"),
        (
            lambda: ctlit.simulate(
                shop(0.0, rate=lambda s, t: 3 - s.x), {"a": 0}, covariates={"x": [1, 4, 2]}
            ),
            "Where x=4: Assumption 3",
        ),
        (
            lambda: ctlit.simulate(shop(lambda s, t: 1 / s.x), {"a": 0}, covariates={"x": [-1, 0, 2]}),
            "Where x=0: Assumption 4",
        ),
    ],
)
def test_bad_input_is_named(work, words):
    with pytest.raises(ctlit.CtlitError, match=words):
        work()
