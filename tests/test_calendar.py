"""Games whose players foresee the date."""

import numpy as np
import pandas as pd
import pytest
from dense_decisions import LAST, RHO, RandomGame
from numpy.testing import assert_allclose
from scipy.integrate import quad
from test_decisions import REFERENCE, THETA, numbered, reference_game, slopes

import ctlit
from ctlit.estimating.likelihood import likelihood_of

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 5))]


def declining(**more):
    return reference_game(size=lambda s, t: t.size - 0.5 * s.time, calendar=[0, 6], **more)


def announced(dates=(0, 2, 4), **more):
    return reference_game(
        size=lambda s, t: np.where((s.time >= 2) & (s.time < 4), 8.0, t.size), calendar=dates, **more
    )


def test_reference_values_of_declining_demand():
    game, reference = declining(), REFERENCE["declining"]
    assert_allclose(ctlit.solve(game, THETA).V[0].reshape(6, 6).T, reference["V_at_0"], rtol=0, atol=1e-7)
    for year, row in enumerate(reference["from_state_0"]):
        path = ctlit.outcomes(
            game,
            THETA,
            initial=0,
            start=year,
            times=[1],
            measures={k: lambda s, k=k: s.w1 + 6 * s.w2 == k for k in range(36)},
        )
        assert_allclose(path.path["mean"], row, rtol=0, atol=1e-7)
        for k in (0, 8, 35):
            data = pd.DataFrame({"market": 1, "time": [year, year + 1], "w1": [0, k % 6], "w2": [0, k // 6]})
            assert_allclose(np.exp(ctlit.loglik(game, THETA, data)), row[k], rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("dates", [(0, 2, 4), (0, 1, 2, 4, 7.5), (0, 4.7)])
def test_reference_values_of_an_announced_policy(dates):
    """The last has jumps that it does not declare, and they must be found."""
    game, reference = announced(dates), REFERENCE["announced"]
    assert_allclose(ctlit.solve(game, THETA).V[0].reshape(6, 6).T, reference["V_at_0"], rtol=0, atol=1e-7)
    path = ctlit.outcomes(game, THETA, initial=0, times=range(1, 7)).path
    assert_allclose(path["mean"]["w1"], reference["mean_w1_at_1_to_6"], rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_games_against_dense_code(seed):
    case = RandomGame(seed, calendar=True)
    game, theta = case.build(), case.theta
    eq = ctlit.solve(game, theta)
    V = case.over_time(theta, eq.at(LAST).V)
    for time in (0.0, 0.37, 1.0, 2.9, LAST, 8.0):
        assert_allclose(eq.at(time).V, V(time), rtol=0, atol=1e-7)
        assert_allclose(eq.at(time).Q.toarray(), case.Q(V(time), theta, min(time, LAST)), rtol=0, atol=1e-6)

    top = len(case.states) - 1
    data = ctlit.simulate(
        game, theta, 2, 4, delta=[[0.6, 1.1, 2.5], [1.0, 0.2, 0.9]], start=0.1, seed=seed, initial=top
    )
    k, time, total = numbered(case, data), data.time.to_numpy(), 0.0
    for n in np.flatnonzero(np.diff(data.market) == 0):
        law = case.across(
            lambda t, x: x @ case.Q(V(t), theta, t), np.eye(top + 1)[k[n]], time[n], time[n + 1]
        )
        total += np.log(law[k[n + 1]])
    assert_allclose(ctlit.loglik(game, theta, data), total, rtol=0, atol=1e-6)

    data = ctlit.simulate(game, theta, 1, 6, seed=seed, initial=top, events=True)
    k, time, total = numbered(case, data), data.time.to_numpy(), 0.0
    for n in range(len(k) - 1):
        total += case.across(
            lambda t, x, n=n: [case.Q(V(t), theta, t)[k[n], k[n]]], [0.0], time[n], time[n + 1]
        )[0]
        if k[n] != k[n + 1]:
            total += np.log(case.Q(V(time[n + 1]), theta, min(time[n + 1], LAST))[k[n], k[n + 1]])
    assert_allclose(ctlit.loglik(game, theta, data), total, rtol=0, atol=1e-6)

    def discounted(t, x):
        law = x[:-1]
        return np.append(law @ case.Q(V(t), theta, t) - RHO * law, law @ np.array(case.states)[:, 0] * t)

    x = case.across(discounted, np.append(np.eye(top + 1)[top], 0.0), 0.5, LAST)
    rest = x[:-1] @ np.linalg.solve(
        RHO * np.eye(top + 1) - case.Q(V(LAST), theta, LAST), LAST * np.array(case.states)[:, 0]
    )
    found = ctlit.outcomes(
        game, theta, initial=top, start=0.5, times=[0.2], measures={"x": lambda s: s.w1 * s.time}
    )
    assert_allclose(found.present_value["x"], x[-1] + rest, rtol=1e-7)
    assert_allclose(found.value_parts["player 1", "total"], V(0.5)[0, top], rtol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["snapshots", "rings", "covariates", "hidden"])
def test_the_score_is_that_of_the_likelihood(seed, kind):
    case = RandomGame(3 * seed, calendar=True)
    case.vacant, theta, design = (
        False,
        case.theta | dict(fee=0.3),
        dict(markets=6, periods=5, seed=seed, initial=0),
    )
    game = case.build(["named", "symmetric", "groups"][seed % 3])
    if kind == "rings":
        design |= dict(events=True, rings=["offer"])
    elif kind == "covariates":
        game, design["covariates"] = (
            case.build("named", lambda s: s.x, covariates=["x"]),
            {"x": [1, 1, 1.2, 1.2, 1.3, 1.4]},
        )
    elif kind == "hidden":
        game = ctlit.Observed(
            case.build("named", lambda s: 1 + s.kind, market={"kind": [0, 1]}), hidden=["kind"]
        )
        theta, design["initial"] = theta | {"kind_1": 0.2}, {f"w{i + 1}": 0 for i in range(case.n)}
    data = ctlit.simulate(game, theta, **design)
    likelihood = likelihood_of(game, data).suited_to(theta)  # Its steps stay fixed, as in a climb
    exact, rough = (
        ctlit.score(game, theta, data),
        slopes(lambda t: likelihood.at(t, gradient=False).value, theta, 5e-9),
    )
    assert_allclose(exact, rough, rtol=2e-5, atol=2e-5 * exact.abs().max())
    if kind == "covariates":
        each = sum(ctlit.loglik(game.given(x=x), theta, part) for x, part in data.groupby("x"))
        assert_allclose(ctlit.loglik(game, theta, data), each, rtol=1e-8)


def test_a_calendar_on_which_nothing_changes_is_no_calendar():
    plain, data = reference_game(), ctlit.simulate(reference_game(), THETA, 40, 5, seed=0, start=1990)
    for dates in ([1990], [1985, 1992.5]):
        game = reference_game(calendar=dates)
        assert_allclose(ctlit.score(game, THETA, data), ctlit.score(plain, THETA, data), rtol=1e-8)
        ours, theirs = (ctlit.outcomes(x, THETA, initial=3, times=[0, 1, 9]) for x in (game, plain))
        for part in ("long_run", "path", "states", "present_value", "value_parts"):
            assert_allclose(getattr(ours, part), getattr(theirs, part), rtol=1e-8, atol=1e-10)


def test_value_derivatives_and_the_parts_of_values():
    game = declining()
    found = ctlit.solve(game, THETA).at(1.3).value_derivatives()
    assert_allclose(
        list(found.values()), slopes(lambda t: ctlit.solve(game, t).at(1.3).V, THETA), rtol=1e-6, atol=1e-6
    )

    def profit(s, t):
        return (t.size - 0.5 * s.time) * np.exp(s.w1 / 2) / (3 + np.exp(s.w1 / 2) + np.exp(s.w2 / 2))

    outcome = ctlit.outcomes(game, THETA, initial=7, start=1.3, times=[1], measures={"profit": profit})
    assert_allclose(outcome.value_parts["player 1", "profits"], outcome.present_value["profit"], rtol=1e-8)


def test_simulation_follows_the_rates():
    machine = ctlit.build_game(
        players=1,
        market={"ok": [0, 1]},
        actions=[],
        flow=0.0,
        params={},
        calendar=[0, 2, 3],
        nature=[
            ctlit.Jump(
                {"ok": 0}, lambda s, t: np.where(s.time < 2, 0.3 * np.sin(2 * s.time) ** 2, 0.1 * s.time)
            )
        ],
    )
    data = ctlit.simulate(machine, {}, 40_000, 7, delta=0.7, start=0.2, initial={"ok": 1}, seed=0)
    for time, share in data.groupby("time").ok.mean().items():
        hazard = quad(
            lambda t: 0.3 * np.sin(2 * t) ** 2 if t < 2 else 0.1 * min(t, 3), 0.2, time, points=[2, 3]
        )[0]
        assert abs(share - np.exp(-hazard)) < 4 * np.sqrt(0.25 / 40_000)
    assert data.time.min() == 0.2


@pytest.mark.parametrize("power, accuracy", [(2, 0.02), pytest.param(3, 0.1, marks=pytest.mark.long)])
def test_a_fit_and_its_errors_when_efforts_stop_along_the_calendar(power, accuracy):
    up, down = {"w": lambda s: s.w + 1}, {"w": lambda s: s.w - 1}
    game = ctlit.build_game(
        players=2,
        own={"w": range(3)},
        flow=lambda s, t: (5 - 0.7 * s.time) * np.exp(s.w / 2) / (3 + s.total(lambda r: np.exp(r.w / 2))),
        nature=[ctlit.Jump(down, 0.5), ctlit.Jump(up, 0.05)],
        decisions={
            "invest": ctlit.Effort(up, ctlit.PowerCost(lambda s, t: t.cost, power), lambda s, t: -t.fee)
        },
        params=dict(cost=ctlit.Param(1.5, 1e-3), fee=ctlit.Param(0.15)),
        rho=0.1,
        calendar=[0, 6],
    )
    data = ctlit.simulate(game, dict(cost=1.0, fee=0.2), 1000, 7, seed=1, initial=4)
    result = ctlit.fit(game, data)
    assert result.converged and result.evaluations < 100 and result.live.optimum.numbers.has_kinks
    # A third of a standard error along each axis, where the likelihood must fall by a half of that squared
    steps = np.linalg.cholesky(result.cov).T / 3
    for step in steps:
        below, above = (result.loglik - ctlit.loglik(game, result.params + x, data) for x in (-step, step))
        assert abs(3 * np.sqrt(below + above) - 1) < accuracy  # in the standard error
        assert abs(1.5 * (below - above)) < accuracy  # in the estimate, as a share of that


def test_a_study_from_fit_to_file(tmp_path):
    game, fixed = declining(), {"size": 5.0, "offers": 0.3}
    data = ctlit.simulate(game, THETA, 300, 8, seed=1, initial=14)
    result = ctlit.fit(game, data, fixed=fixed)
    free = list(result.bounds)
    assert result.converged and (np.abs(result.params - pd.Series(THETA))[free] < 4 * result.se[free]).all()
    assert_allclose(result.loglik, ctlit.loglik(game, result.params, data), rtol=1e-9)
    theta = result.params[free].to_dict()
    cov = np.linalg.inv(
        -np.array(slopes(lambda t: ctlit.score(game, t | fixed, data)[free].to_numpy(), theta))
    )
    assert_allclose(result.se[free], np.sqrt(np.diag(cov)), rtol=1e-4)
    assert_allclose(result.equilibrium.at(2).V, ctlit.solve(game, result.params).at(2).V)

    def effect(t):
        before, after = (
            ctlit.outcomes(x, t | fixed, initial=14, start=1, times=[2]).path["mean", "w", 2.0]
            for x in (game, announced())
        )
        return after - before

    row = ctlit.counterfactual(result, model=announced(), initial=14, start=1, times=[2]).path.loc[
        "mean", "w", 2.0
    ]
    gradient = np.array(slopes(effect, theta))
    assert_allclose(
        [row.difference, row.difference_se], [effect(theta), np.sqrt(gradient @ cov @ gradient)], rtol=1e-3
    )
    ctlit.save_fit(result, tmp_path / "fit.json")
    assert_allclose(ctlit.load_fit(tmp_path / "fit.json", game, data).se[free], result.se[free])
    with pytest.raises(ctlit.ModelError, match="not for a game with a calendar"):
        ctlit.goodness_of_fit(result)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["alike", "covariates", "hidden"])
def test_an_announced_policy_after_a_fit_without_a_calendar(kind):
    def game(**more):
        def size(s, t):
            differs = {"alike": lambda: 0, "covariates": lambda: s.x, "hidden": lambda: 3 * s.kind}[kind]()
            return t.size + differs + (3.0 * (s.time >= 2) if more else 0)

        extra = {"covariates": dict(covariates=["x"]), "hidden": dict(market={"kind": [0, 1]})}.get(kind, {})
        found = reference_game(size=size, **extra, **more)
        return ctlit.Observed(found, ["kind"]) if kind == "hidden" else found

    theta, start = THETA | ({"kind_1": 0.0} if kind == "hidden" else {}), {"w1": 1, "w2": 1}
    design = dict(covariates={"x": [0.0, 1.0] * 50}) if kind == "covariates" else dict(markets=100)
    held = {name: x for name, x in theta.items() if name not in ("cost", "decay")}
    for fitted, other in [(game(), game(calendar=[0, 2])), (game(calendar=[0, 2]), game())]:
        result = ctlit.fit(
            fitted, ctlit.simulate(fitted, theta, periods=6, initial=start, seed=0, **design), fixed=held
        )
        row = ctlit.counterfactual(result, model=other, initial=start, times=[1]).path.loc["mean", "w", 1.0]
        assert (row.difference > 0) == (other.calendar is not None) and 0 < row.difference_se < abs(
            row.difference
        )
        if kind != "hidden":
            direct = ctlit.outcomes(
                other, result.params, initial=start, times=[1], covariates=design.get("covariates")
            )
            assert_allclose(row.counterfactual, direct.path["mean", "w", 1.0], rtol=1e-7)
        if kind == "covariates":
            assert_allclose(
                result.equilibrium.given(x=1.0).V, ctlit.solve(fitted.given(x=1.0), result.params).V
            )


@pytest.mark.long
def test_a_fit_with_efforts_that_stop_at_some_date():
    game = reference_game("most", lambda s, t: t.size - 0.5 * s.time, calendar=[0, 6])
    theta = THETA | {"cost": 0.6}
    assert (
        ctlit.solve(game, theta).to_frame().invest.max() > 0.5
        and not ctlit.solve(game, theta).at(6).to_frame().invest.all()
    )
    data = ctlit.simulate(game, theta, 200, 7, seed=0, initial=14)
    result = ctlit.fit(game, data, fixed={"size": 5.0, "offers": 0.3})
    free = list(result.bounds)
    assert result.converged and (np.abs(result.params - pd.Series(theta))[free] < 4 * result.se[free]).all()
    assert_allclose(result.loglik, ctlit.loglik(game, result.params, data), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda game, data: ctlit.Observed(game, stationary=True), "no stationary law"),
        (lambda game, data: ctlit.simulate(game, THETA), "no stationary law.*`initial`"),
        (lambda game, data: ctlit.simulate(game, THETA, initial=0, start=-1), "before the first date"),
        (
            lambda game, data: ctlit.loglik(game, THETA, data.assign(time=data.time - 1)),
            "row 0.*before the first date",
        ),
        (lambda game, data: ctlit.solve(game, THETA).at(-0.1), "before the first date"),
        (lambda game, data: ctlit.solve(game, THETA).at("now"), "one number"),
        (lambda game, data: ctlit.outcomes(game, THETA, initial=0, start=-2), "before the first date"),
        (lambda game, data: ctlit.equilibria(game, THETA), r"given\(time="),
        (lambda game, data: ctlit.equilibrium_path(game, THETA, "fee", (3, 4)), r"given\(time="),
        (lambda game, data: ctlit.intensity_at(game, THETA), r"given\(time="),
        (lambda game, data: ctlit.bellman_operator(game, THETA, 0.0), r"given\(time="),
        (lambda game, data: ctlit.two_step(game, data), "use fit"),
        (lambda game, data: reference_game(calendar=[2, 1]), "rising order"),
        (lambda game, data: reference_game(calendar=[]), "rising order"),
        (lambda game, data: reference_game(size=lambda s, t: s.time), "asks for 'time'"),
        (
            lambda game, data: reference_game(calendar=[0], vacant=lambda s: s.time > 1),
            "The time may enter payoffs",
        ),
        (lambda game, data: ctlit.solve(reference_game(calendar=[0, 1e6]), THETA), "over 5,000 steps"),
        (
            lambda game, data: ctlit.solve(
                reference_game(size=lambda s, t: np.log(s.time - 1), calendar=[0, 3]), THETA
            ),
            "Where time=",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(call, message):
    game = declining()
    with pytest.raises(ctlit.CtlitError, match=message):
        call(game, pd.DataFrame({"market": 1, "time": [0, 1], "w1": 0, "w2": 0}))


def test_a_rule_may_branch_on_the_date_and_a_game_may_be_frozen():
    game = reference_game(size=lambda s, t: 8.0 if 2 <= s.time < 4 else t.size, calendar=[0, 2, 4])
    assert_allclose(ctlit.solve(game, THETA).V, ctlit.solve(announced(), THETA).V, rtol=1e-12)
    for time, size in [(2, 8.0), (4, 5.0), (40, 5.0)]:
        assert_allclose(
            ctlit.solve(game.given(time=time), THETA).V,
            ctlit.solve(reference_game(), THETA | {"size": size}).V,
        )
