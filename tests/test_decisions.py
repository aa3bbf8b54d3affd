"""Efforts, choices with draws, scales and recorded rings."""

import json
import pickle
import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from dense_decisions import Cubic, RandomGame
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import brentq
from support import ROOT

import ctlit
from ctlit import Action, CappedCost, Choice, Effort, Jump, Logit, Param, PowerCost

REFERENCE = json.loads((ROOT / "tests/data/choices.json").read_text(encoding="utf-8"))
THETA = {name: REFERENCE["theta"][name] for name in ("size", "cost", "decay", "offers", "fee")}
SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 24))]


def reference_game(kind="power", size=lambda s, t: t.size, **more):
    cost = PowerCost(lambda s, t: t.cost) if kind == "power" else CappedCost(lambda s, t: t.cost, 1.5)
    accept = Action({"w": lambda s: s.w + 2}, lambda s, t: -t.fee, name="accept")
    offer = Choice([accept], rate=lambda s, t: t.offers, when=lambda s: s.w < 4, shocks=Logit(centered=True))
    return ctlit.build_game(
        players=2,
        own={"w": range(6)},
        rho=0.1,
        flow=lambda s, t: size(s, t) * np.exp(s.w / 2) / (3 + s.total(lambda r: np.exp(r.w / 2))),
        nature=[Jump({"w": lambda s: s.w - 1}, lambda s, t: t.decay)],
        params=dict(
            size=Param(3.0, 0.0),
            cost=Param(1.0, 1e-3),
            decay=Param(0.3, 0.0),
            offers=Param(0.5, 0.0),
            fee=Param(2.0),
        ),
        decisions={"invest": Effort({"w": lambda s: s.w + 1}, cost), "offer": offer},
        **more,
    )


def slopes(f, theta, step=1e-5):
    return [
        (f(theta | {name: x + step}) - f(theta | {name: x - step})) / (2 * step) for name, x in theta.items()
    ]


def check_score(game, theta, data, rtol=2e-6):
    exact = ctlit.score(game, theta, data)
    assert_allclose(
        exact, slopes(lambda t: ctlit.loglik(game, t, data), theta), rtol=rtol, atol=rtol * exact.abs().max()
    )


def numbered(case, data):
    return [
        case.states.index(tuple(row))
        for row in data[[f"w{i + 1}" for i in range(case.n)]].to_numpy().tolist()
    ]


@pytest.mark.parametrize("kind", ["power", "most"])
@pytest.mark.parametrize("method", ["auto", "value", "poly"])
def test_reference_values(kind, method):
    table = ctlit.solve(reference_game(kind), THETA, method=method, tol=1e-14).to_frame()
    for player, own, rival in [(1, "w1", "w2"), (2, "w2", "w1")]:
        mine = table[table.player == player].assign(accepted=lambda x: 0.3 * x.offer_accept)
        for name, column in dict(V="value", effort="invest", accepted="accepted").items():
            assert_allclose(
                mine.pivot(index=own, columns=rival, values=column), REFERENCE[kind][name], rtol=0, atol=1e-9
            )
    assert_allclose(
        table.invest_cost, table.invest**2 if kind == "power" else 2 * table.invest / (1 - table.invest / 1.5)
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_random_games_against_dense_code(seed):
    case = RandomGame(seed)
    game, theta = case.build(), case.theta
    eq = ctlit.solve(game, theta)
    V = case.stationary(theta, eq.V * 1.001)
    assert_allclose(eq.V, V, rtol=0, atol=1e-9)
    assert_allclose(eq.Q.toarray(), case.Q(V, theta), rtol=0, atol=1e-9)
    assert_allclose(ctlit.evaluate_policy(game, theta, eq.ccp), V, rtol=0, atol=1e-9)
    assert_allclose(ctlit.best_response(game, theta, eq.ccp).V, V, rtol=0, atol=1e-7)

    data = ctlit.simulate(game, theta, 30, 2, seed=seed, initial=len(case.states) - 1)
    k = numbered(case, data)

    def dense(t):
        return np.log(expm(case.Q(case.stationary(t, V), t))[k[::2], k[1::2]]).sum()

    assert_allclose(ctlit.loglik(game, theta, data), dense(theta), rtol=1e-10)
    direction = np.random.default_rng(seed).normal(size=len(theta))
    [along] = slopes(
        lambda x: dense({name: theta[name] + x["h"] * d for name, d in zip(theta, direction)}), {"h": 0.0}
    )
    assert_allclose(ctlit.score(game, theta, data) @ direction, along, rtol=1e-5, atol=1e-6)
    check_score(game, theta, data)
    rates = ctlit.intensity_at(game, theta)
    assert_allclose(
        rates.derivatives(), slopes(lambda t: ctlit.intensity_at(game, t).values, theta), rtol=1e-5, atol=1e-7
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("way", ["symmetric", "groups", "sweeps", "folded", "huge"])
def test_every_form_of_a_game_agrees(seed, way, route):
    case = RandomGame(2 * seed + 1)
    theta, named = case.theta, case.build()
    data = ctlit.simulate(named, theta, 20, 3, seed=seed, initial=len(case.states) - 1)
    eq, score = ctlit.solve(named, theta), ctlit.score(named, theta, data)
    for name in {
        "sweeps": ["sweeps"],
        "huge": ["sweeps", "huge", "rules in pieces"],
        "folded": ["folded"],
    }.get(way, []):
        route(name)
    game = case.build({"symmetric": "symmetric", "folded": "named", "huge": "symmetric"}.get(way, "groups"))
    other = ctlit.solve(game, theta)
    assert ("sweep" in set(other.history.method)) == (way in ("sweeps", "huge"))
    for column in ("value", "invest", "invest_cost", "offer_accept", "offer_accept_quality_2"):
        ours, theirs = (x.to_frame()[column].to_numpy() for x in (eq, other))
        assert (
            np.abs(ours[:, None] - theirs).min(axis=0).max()
            < 1e-8
            > np.abs(ours[:, None] - theirs).min(axis=1).max()
        )
    if way in ("groups", "sweeps", "folded"):
        renamed = (
            data if way == "folded" else data.rename(columns={f"w{i + 1}": f"g{i}_w" for i in range(case.n)})
        )
        assert_allclose(ctlit.score(game, theta, renamed), score, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_covariates_are_one_game_for_each_market(seed):
    case = RandomGame(seed)
    game = case.build(["named", "symmetric"][seed // 2 % 2], lambda s: s.income, covariates=["income"])
    markets = pd.DataFrame({"income": np.linspace(0.8, 1.5, 4).repeat(15)})
    data = ctlit.simulate(
        game,
        case.theta,
        periods=4,
        covariates=markets,
        seed=seed,
        initial=0,
        events=True,
        rings=["offer"],
    )
    alone = []
    for income, part in data.groupby("income"):
        part = ctlit.read_panel(
            part,
            events=True,
            decision="decision",
            action="action",
            player="player" if "player" in part else None,
        )
        alone.append(ctlit.score(game.given(income=income), case.theta, part))
    assert_allclose(ctlit.score(game, case.theta, data), sum(alone), rtol=1e-7, atol=1e-7)
    check_score(game, case.theta, data)
    snapshots = ctlit.simulate(
        game, case.theta, periods=6, covariates=markets, seed=seed, initial=len(game.states) - 1
    )
    each = [
        ctlit.score(game.given(income=income), case.theta, part)
        for income, part in snapshots.groupby("income")
    ]
    assert_allclose(ctlit.score(game, case.theta, snapshots), sum(each), rtol=1e-7, atol=1e-7)


def dense_rings(case, V, data, recorded, unseen=()):
    """The log-likelihood of event data. `unseen` are the positions in a record that the data do not show."""
    events = [
        (a, b, q, x if x and x[0] in recorded else None) for a, b, q, x in case.events(V, case.theta)[1]
    ]
    events = [event for event in events if event[0] != event[1] or event[3]]
    total, k, rows = 0.0, numbered(case, data), data.to_dict("records")

    def shown(record):
        return record and tuple(None if pd.isna(x) or n in unseen else x for n, x in enumerate(record))

    for n, (before, row) in enumerate(zip(rows, rows[1:])):
        if before["market"] == row["market"]:
            record = (
                None
                if pd.isna(row["decision"])
                else tuple(row[x] for x in ("decision", "quality", "action", "player"))
            )
            total -= (row["time"] - before["time"]) * sum(q for a, _, q, _ in events if a == k[n])
            if record or k[n] != k[n + 1]:
                total += np.log(
                    sum(q for a, b, q, x in events if (a, b, shown(x)) == (k[n], k[n + 1], shown(record)))
                )
    return total


@pytest.mark.parametrize("seed", SEEDS)
def test_rings_against_dense_code(seed, tmp_path):
    case = RandomGame(seed)
    game, recorded = case.build(), ["offer", "move"][: 1 + case.leaves]
    data = ctlit.simulate(game, case.theta, 10, 12, seed=seed, initial=0, events=True, rings=recorded)
    V = ctlit.solve(game, case.theta).V
    assert_allclose(ctlit.loglik(game, case.theta, data), dense_rings(case, V, data, recorded), rtol=1e-10)
    check_score(game, case.theta, data)

    data.rename(columns={"decision": "Clock", "action": "answer", "player": "who"}).to_csv(
        tmp_path / "x.csv", index=False
    )
    for options, unseen in [
        (dict(action="answer", player="who"), ()),
        (dict(action="answer"), [3]),
        ({}, [2, 3]),
    ]:
        panel = ctlit.read_panel(tmp_path / "x.csv", events=True, decision="clock", **options)
        assert_allclose(
            ctlit.loglik(game, case.theta, panel), dense_rings(case, V, data, recorded, unseen), rtol=1e-10
        )
    assert_allclose(
        ctlit.loglik(game, case.theta, data.assign(quality=None)),
        dense_rings(case, V, data, recorded, [1]),
        rtol=1e-10,
    )


@pytest.mark.parametrize("form", ["named", "symmetric", "groups"])
def test_simulated_rings_have_a_score_of_mean_zero(form):
    case = RandomGame(1)
    case.lottery = case.leaves = case.scaled = True
    game = case.build(form)
    samples = [
        ctlit.simulate(game, case.theta, 150, 11, seed=n, initial=0, events=True, rings=["offer"])
        for n in range(12)
    ]
    scores = np.array([ctlit.score(game, case.theta, data) for data in samples])
    assert (np.abs(scores.mean(axis=0)) < 4.5 * scores.std(axis=0, ddof=1) / np.sqrt(12)).all()


def patients(**more):
    accept = Action(
        {"waiting": 0}, lambda s, t: t.gain * s.quality + (t.shift * s.kind if more else 0), name="accept"
    )
    offer = Choice(
        [accept],
        lambda s, t: t.offers,
        lambda s: s.waiting == 1,
        Logit(centered=True),
        {"quality": {1: 0.6, 2: 0.4}},
    )
    return ctlit.build_game(
        players=1,
        market={"waiting": [0, 1]} | more.get("market", {}),
        flow=lambda s, t: 0.2 * s.waiting,
        rho=0.3,
        decisions={"offer": offer},
        params=dict(gain=Param(0.0), offers=Param(1.0, 0.0)) | ({"shift": Param(0.5)} if more else {}),
    )


def test_a_study_with_rings_from_fit_to_file(tmp_path):
    game, theta = patients(), dict(gain=0.8, offers=2.0)
    data = ctlit.simulate(game, theta, 400, 6, seed=0, initial={"waiting": 1}, events=True, rings=["offer"])
    result = ctlit.fit(game, data)
    waited = data.groupby("market").time.diff()[data.waiting.shift() == 1].sum()
    assert_allclose(result.params["offers"], data.decision.notna().sum() / waited, rtol=0.02)
    assert (np.abs(result.params - pd.Series(theta)) < 4 * result.se).all() and result.model is game
    assert "rings recorded" in str(result.summary()) and "Repeats" not in str(result.summary())
    assert_allclose(result.equilibrium.V, ctlit.solve(game, result.params).V)
    assert_allclose(ctlit.bootstrap(result, 60, seed=0).se, result.se, rtol=0.35)
    assert_allclose(result.to_frame().se, ctlit.fit(game, data, gradient="numeric").se, rtol=1e-3)

    effect = ctlit.counterfactual(result, {"offers": 4.0}, initial={"waiting": 1}, times=[1])
    stays = [np.exp(ctlit.solve(game, t).Q[1, 1]) for t in (result.params, {**result.params, "offers": 4.0})]
    assert_allclose(
        effect.path.loc[("mean", "waiting", 1.0), ["baseline", "counterfactual"]], stays, rtol=1e-9
    )
    fit_table = ctlit.goodness_of_fit(result)
    assert np.isfinite(fit_table.select_dtypes("number").to_numpy()).any()

    ctlit.save_fit(result, tmp_path / "fit.json")
    assert_allclose(ctlit.load_fit(tmp_path / "fit.json", game, data).se, result.se)
    with pytest.raises(ctlit.DataError, match="not the ones"):
        ctlit.load_fit(tmp_path / "fit.json", game, data.assign(quality=None))
    design = dict(
        markets=100, initial={"waiting": 1}, events=True, rings=["offer"], path=tmp_path / "study.jsonl"
    )
    assert ctlit.monte_carlo(game, theta, 6, 2, **design).estimates.notna().all(axis=None)
    assert len(ctlit.monte_carlo(game, theta, 6, 3, **design).estimates) == 3
    with pytest.raises(ctlit.CtlitError, match="rings"):
        ctlit.monte_carlo(game, theta, 6, 3, **design | dict(rings=[]))


def test_rings_with_hidden_types_are_a_mixture():
    game, theta = patients(market={"kind": [0, 1]}), dict(gain=0.5, offers=2.0, shift=-1.5)
    seen, share = ctlit.Observed(game, hidden=["kind"]), 1 / (1 + np.exp(-0.3))
    data = ctlit.simulate(
        seen, theta | {"kind_1": 0.3}, 12, 6, seed=0, initial={"waiting": 1}, events=True, rings=["offer"]
    )
    total = 0.0
    for _, part in data.groupby("market"):
        low, high = (np.exp(ctlit.loglik(game, theta, part.assign(kind=kind))) for kind in (0, 1))
        total += np.log((1 - share) * low + share * high)
    assert_allclose(ctlit.loglik(seen, theta | {"kind_1": 0.3}, data), total, rtol=1e-10)
    check_score(seen, theta | {"kind_1": 0.3}, data)
    many = ctlit.simulate(
        seen, theta | {"kind_1": 0.3}, 800, 21, seed=0, initial={"waiting": 1}, events=True, rings=["offer"]
    )
    result = ctlit.fit(seen, many, start={"shift": -0.5}, fixed={"kind_1": 0.3})
    assert result.model is seen and result.loglik >= ctlit.loglik(seen, theta | {"kind_1": 0.3}, many)
    assert len(result.posterior()) == len(many) and len(
        ctlit.counterfactual(result, {"gain": 1.0}, times=[1]).path
    )


@pytest.mark.parametrize(
    "change, options, message",
    [
        (dict(clock="ofer"), {}, "row 1.*'ofer'.*the decisions are offer"),
        (dict(answer="yes"), {}, "row 1.*'yes'.*accept"),
        (dict(quality=3), {}, "row 1.*quality = 3"),
        (dict(waiting=0), {}, "row [12].*no ring of that choice"),
        (dict(answer="accept"), {}, "row 1.*no ring of that choice"),
        (dict(clock=None, waiting=0), {}, "row [12].*(unless that is a ring|no ring)"),
        (dict(clock=None, answer="accept"), {}, "row 1.*an action, but no clock"),
        ({}, dict(events=False), "needs events=True"),
        ({}, dict(decision=None), "Name the choice's column"),
        ({}, dict(action="reply"), "no column 'reply'"),
    ],
)
def test_bad_records_of_rings_are_explained(change, options, message):
    rows = [
        dict(clock=None, quality=None),
        dict(clock="offer", quality=1) | change,
        dict(clock="offer", quality=2, waiting=0, answer="accept"),
    ]
    data = pd.DataFrame([dict(market=1, time=n, waiting=1, answer=None) | row for n, row in enumerate(rows)])
    with pytest.raises(ctlit.DataError, match=message):
        panel = ctlit.read_panel(data, **dict(events=True, decision="clock", action="answer") | options)
        ctlit.loglik(patients(), dict(gain=1.0, offers=1.0), panel)


def test_a_column_of_decisions_that_is_empty_gets_a_warning():
    data = pd.DataFrame({"market": 1, "time": [0, 1], "waiting": 1, "clock": None})
    with pytest.warns(ctlit.CtlitWarning, match="names no choice"):
        ctlit.loglik(
            patients(), dict(gain=1.0, offers=1.0), ctlit.read_panel(data, events=True, decision="clock")
        )


class Concave(ctlit.Cost):
    def cost(self, h):
        return np.sqrt(1 + h)


class Wavy(ctlit.Cost):
    def cost(self, h):
        return h**2 - 2 * np.sin(3 * h)


class Kinked(ctlit.Cost):
    def cost(self, h):
        return np.abs(h) ** 2


UP = {"w": lambda s: s.w + 1}


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(
    "decision, message",
    [
        (Effort(UP, PowerCost(1.0, 1.0)), "not strictly convex.*`power` of the effort 'x' is 1"),
        (Effort(UP, PowerCost(lambda s, t: 1.0 - s.w)), "not strictly convex.*w.?=1.*`scale`"),
        (Effort(UP, CappedCost(1.0, -1.0)), "`most` of the effort 'x' is -1"),
        (Effort(UP, Concave()), "not strictly convex"),
        (Effort(UP, Wavy()), "not strictly convex"),
        (Effort(UP, Kinked()), "complex numbers"),
        (Effort(UP, Cubic(a=1.0)), "`cost` of Cubic failed"),
        (Effort(UP, ctlit.Cost()), "Define `cost"),
        (Effort(UP, 2.0), "must be a `Cost`"),
        (
            Choice([Action(UP)], draw={"q": {1: 0.5, 2: 0.4}}),
            "sum of the probabilities of the draw q.* is 0.9",
        ),
        (Choice([Action(UP)], draw={"q": {1: 1.5, 2: -0.5}}), "probability of the draw q=2 is -0.5"),
        (Choice([Action(UP)], draw={"w": {1: 1.0}}), "cannot be called 'w'"),
        (Choice([Action(UP)], draw={"q": [1, 2]}), "dict of dicts"),
        (Choice([Action(UP)], rate=lambda s, t: s.q, draw={"q": {1: 1.0}}), "asks for 'q'"),
        (Choice([Action(UP)], rate=-1.0), "`rate` of the choice 'x' is -1"),
        (Choice([Action(UP, name="a"), Action({"w": 0}, name="a")]), "different names"),
        (Choice([Action(UP), Action(UP)]), "distinct actions"),
        (Choice([Action(UP), Action({"w": 0})], shocks=ctlit.Probit()), "a shock for each"),
        (Choice([Action(UP)], shocks=Logit(scale=lambda t: -1.0)), "one positive number"),
        (Choice([Action(UP)], shocks=Logit(scale=lambda s, t: 1.0)), "takes only the parameters"),
        (Action(UP), "`Choice` or an `Effort`"),
    ],
)
def test_bad_decisions_are_explained(decision, message, symmetric):
    with pytest.raises(ctlit.ModelError, match=message):
        ctlit.build_game(
            players=2,
            own={"w": range(3)},
            flow=0.0,
            params={},
            decisions={"x": decision},
            symmetric=symmetric,
        )


@pytest.mark.parametrize(
    "decision",
    [
        Effort(UP, PowerCost(1.0, lambda s, t: 3.0 - 2.5 * (s.x == 3))),
        Effort(UP, Cubic(a=1.0, b=lambda s, t: 1.0 - 2 * (s.x == 3))),
        Choice([Action(UP)], draw={"q": {1: 0.5, 2: lambda s, t: 0.5 + 0.1 * (s.x == 3)}}),
    ],
)
def test_a_fault_in_one_market_is_found(decision):
    game = ctlit.build_game(
        players=1,
        own={"w": range(3)},
        flow=lambda s, t: s.w,
        params={},
        decisions={"d": decision},
        covariates=["x"],
    )
    with pytest.raises(ctlit.ModelError, match="Where x=3"):
        ctlit.simulate(game, {}, periods=2, initial=0, covariates={"x": range(40)})


@pytest.mark.parametrize("family", [Logit, ctlit.Probit])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_scale_changes_only_the_unit_of_money(family, symmetric):
    def game(scale, money):
        enter = Action({"open": lambda s: 1 - s.open}, lambda s, t: -2.0 * money * (1 - s.open))
        return ctlit.build_game(
            players=3,
            own={"open": [0, 1]},
            actions=[enter],
            flow=lambda s, t: money * s.open * (t.a - 0.4 * s.count(open=1)),
            params=dict(a=Param(1.0), sigma=Param(1.0, 0.01)),
            shocks=family(scale=scale),
            symmetric=symmetric,
        )

    theta = dict(a=0.9, sigma=7.0)
    plain, scaled = ctlit.solve(game(1.0, 1.0), theta), game(lambda t: t.sigma, 7.0)
    for other in (game(7, 7.0), scaled):
        assert_allclose(ctlit.solve(other, theta).V, 7 * plain.V, rtol=1e-11)
    data = ctlit.simulate(scaled, theta, 300, 11, seed=0)
    check_score(scaled, theta | {"sigma": 5.0}, data)
    result = ctlit.fit(scaled, data, start={"sigma": 4.0})
    assert (np.abs(result.params - pd.Series(theta)) < 4 * result.se).all()
    assert_allclose(
        ctlit.two_step(scaled, data, start={"sigma": 4.0}, iterate=True).params, result.params, rtol=0.03
    )


def test_a_subclass_may_have_a_scale_of_its_own():
    class Wide(Logit):
        scale = 2.0

        def __init__(self):
            pass

        def choose(self, v):
            emax, ccp = super().choose(v / self.scale)
            return self.scale * emax, ccp

    assert_allclose(Wide().ccp([0.0, 2.0]), Logit().ccp([0.0, 1.0]))


def test_a_static_rule_keeps_each_draw_apart():
    def game(wrap):
        action = Action(UP, wrap(lambda s, t: np.where(s.grade == "a", t.x, -t.x)))
        return ctlit.build_game(
            players=1,
            own={"w": range(3)},
            flow=0.0,
            params={"x": Param(1.0)},
            decisions={"d": Choice([action], draw={"grade": {"a": 0.3, "b": 0.7}, "day": {0: 0.5, 1: 0.5}})},
        )

    plain, kept = (ctlit.solve(game(wrap), {"x": 1.0}).to_frame() for wrap in (lambda f: f, ctlit.static))
    pd.testing.assert_frame_equal(plain, kept)
    assert_allclose(kept.d_1, 0.3 * kept.d_1_grade_a_day_0 + 0.7 * kept.d_1_grade_b_day_1)


def test_groups_may_have_different_decisions():
    def group(n, **decisions):
        return ctlit.Group(
            n, own={"w": range(3)}, flow=lambda s, t: s.w, nature=[Jump({"w": 0}, 0.3)], decisions=decisions
        )

    kinds = dict(
        a=dict(up=Effort(UP, PowerCost(2.0))),
        b=dict(up=Effort(UP, CappedCost(0.5)), buy=Choice([Action(UP, -1.0)])),
    )
    both = ctlit.solve(
        ctlit.build_game(players={name: group(2, **x) for name, x in kinds.items()}, params={}), {}
    ).to_frame()
    for name, decisions in kinds.items():
        alone = (
            ctlit.solve(ctlit.build_game(players={name: group(1, **decisions)}, params={}), {})
            .to_frame()
            .set_index("w")
        )
        mine = both[both.group == name]
        assert_allclose(
            mine[["value", "up", "up_cost"]], alone.loc[mine.w, ["value", "up", "up_cost"]], atol=1e-10
        )
    assert both.buy_1.isna().equals(both.group == "a")


def test_count_is_a_sum_unless_a_variable_has_its_name():
    def flow(rule, **own):
        return ctlit.build_game(players=3, own=own, actions=[], flow=rule, params={}).at({}).flow

    own = dict(w=[0.1, 0.2, 0.3], kind=["x", "y"])
    assert_allclose(
        flow(lambda s, t: s.count(w=0.1 + 0.2, kind="y"), **own),
        flow(lambda s, t: s.total(lambda r: (r.w == 0.3) & (r.kind == "y")), **own),
    )
    assert_allclose(
        flow(lambda s, t: s.count(w=s.w), **own), 1 + flow(lambda s, t: s.rivals(lambda r: r.w == s.w), **own)
    )
    assert flow(lambda s, t: s.count, count=[4, 5]).max() == 5
    measures = {"top": lambda s: s.count(w=5), "sum": lambda s: 1.0 * (s.w1 == 5) + (s.w2 == 5)}
    means = ctlit.outcomes(reference_game(), THETA, measures=measures).long_run["mean"]
    assert means["top"] == means["sum"] > 0
    with pytest.raises(ctlit.ModelError, match="its values are"):
        flow(lambda s, t: s.count(w=7), **own)


@pytest.mark.parametrize("seed", range(30))
def test_bertrand_prices_over_the_whole_range(seed):
    rng = np.random.default_rng(seed)
    quality = rng.normal(size=4) * rng.choice([0.1, 3, 15, 50]) + rng.normal() * rng.choice([1, 20])
    game = ctlit.build_game(
        players=3, own={"w": quality}, actions=[], flow=ctlit.logit_bertrand("w", 0.0), params={}
    )
    for w, profit in zip(game.states.to_numpy()[::7], game.at({}).flow.T[::7]):
        # The profit is the odds of the share, and the price is 1 more.
        log_outside = np.log(profit / (1 + profit)) - (w - 1 - profit)
        assert (
            np.ptp(log_outside) < 1e-8
            and abs(np.exp(log_outside[0]) + (profit / (1 + profit)).sum() - 1) < 1e-10
        )


@pytest.mark.parametrize(
    "cost", [CappedCost(1.0), PowerCost(1.0, 1.3), PowerCost(1.0), PowerCost(1.0, 3.0), Cubic(a=5.0, b=1.0)]
)
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_solver_converges_at_the_kink(cost, symmetric, route):
    route("sweeps")
    game = ctlit.build_game(
        players=2,
        own={"w": range(4)},
        flow=lambda s, t: t.a * s.w - t.rivalry * s.rivals("w"),
        nature=[Jump({"w": 0}, 0.2)],
        params={"a": Param(1.0), "rivalry": Param(0.0)},
        decisions={"up": Effort(UP, cost)},
        symmetric=symmetric,
    )
    kink = 0.0 if isinstance(cost, PowerCost) else 0.25  # where a rung gains just what the first effort costs
    for offset in (0.0, 1e-13, -1e-13, 1e-9, -1e-9, 1e-5, -1e-5):
        theta = {"a": kink + offset, "rivalry": 0.3}
        eq = ctlit.solve(game, theta)
        assert_allclose(ctlit.evaluate_policy(game, theta, eq.ccp), eq.V, atol=1e-9)
        most = ctlit.solve(game, theta | {"rivalry": 0.0}).to_frame().up.max()
        assert most < 0.1 and (abs(offset) < 1e-10 or (most > 0) == (offset > 0))


def test_a_path_and_a_counterfactual_go_round_the_kinks():
    game = reference_game("most")
    path = ctlit.equilibrium_path(game, THETA, "cost", (0.5, 8.0), starts=3)
    table = path.table
    assert table.cost.min() == 0.5 and table.cost.max() == 8.0 and table.branch.max() == 0
    result = ctlit.fit(game, ctlit.simulate(game, THETA, 200, 6, seed=0), start=THETA, fixed={"size": 5.0})
    effect = ctlit.counterfactual(result, {"cost": 0.3}, initial=0)
    assert effect.followed.endswith("along the change.") and not effect.notes
    direct = ctlit.outcomes(game, {**result.params, "cost": 0.3}, initial=0)
    assert_allclose(effect.long_run.counterfactual, direct.long_run, rtol=1e-8)
    table, eq = (x := ctlit.solve(game, THETA)).to_frame().query("player == 1"), x
    paid = -table.invest_cost - 0.3 * 4.0 * table.offer_accept
    parts = ctlit.outcomes(game, THETA, initial=0).value_parts
    assert_allclose(
        parts["player 1", "actions"], np.linalg.solve(0.1 * np.eye(36) - eq.Q, paid)[0], rtol=1e-9
    )


def test_a_race_with_several_equilibria():
    def flow(s, t):
        return 3.0 * (s.w > s.rivals("w")) - 0.5 * s.w

    game = ctlit.build_game(
        players=2,
        own={"w": range(3)},
        flow=flow,
        rho=0.05,
        params={},
        nature=[Jump({"w": lambda s: s.w - 1}, 0.1)],
        decisions={"up": Effort(UP, CappedCost(3.0))},
    )
    found = ctlit.equilibria(game, {}, starts=40)
    assert len(found) > 1
    for eq in found:
        assert_allclose(ctlit.best_response(game, {}, eq.ccp).V, eq.V, atol=1e-7)


def test_a_search_steps_back_from_where_a_move_is_impossible():
    game = ctlit.build_game(
        players=1,
        own={"w": [0, 1]},
        flow=lambda s, t: s.w,
        nature=[Jump({"w": 0}, 0.5)],
        params={"cost": Param(0.2, 0.01)},
        decisions={"up": Effort(UP, CappedCost(lambda s, t: t.cost))},
    )
    data = ctlit.simulate(game, {"cost": 1.78}, 1, 20_000, seed=0, events=True, initial=0)
    rate = (data.w1.diff() == 1).sum() / data.time.diff()[data.w1.shift() == 0].sum()
    exact = brentq(lambda cost: ctlit.solve(game, {"cost": cost}).Q[0, 1] - rate, 1.0, 1.81)
    with pytest.raises(ctlit.DataError, match="impossible at these parameters"):
        ctlit.loglik(game, {"cost": 1.9}, data)
    for start in (0.2, 1.5, 6.0):
        result = ctlit.fit(game, data, start={"cost": start})
        assert_allclose(result.params["cost"], exact, rtol=1e-6)
        assert result.converged and ("possible start" in result.stages.index) == (start > 1.9)


def test_responses_to_given_behaviour_have_exact_derivatives():
    from ctlit.estimating.second_stage import SecondStage

    for case in map(RandomGame, range(6)):
        game = case.build()
        eq = ctlit.solve(game, case.theta)
        stage, theta = SecondStage(game, eq.hazards), {name: 1.02 * x for name, x in case.theta.items()}
        if not case.leaves:
            assert_allclose(stage.intensity(case.theta).V, eq.V, atol=1e-3)
        rough = slopes(lambda t, stage=stage: stage.intensity(t).values, theta)
        assert_allclose(stage.intensity(theta).derivatives(), rough, rtol=1e-4, atol=1e-6)


def test_two_step_says_what_it_cannot_take():
    with pytest.raises(ctlit.ModelError, match="use fit"):
        ctlit.two_step(reference_game(), ctlit.simulate(reference_game(), THETA, seed=0))


def test_a_game_with_decisions_travels_to_workers():
    case = RandomGame(2)
    game = case.build()
    with warnings.catch_warnings(action="error"):
        assert_allclose(
            ctlit.solve(pickle.loads(cloudpickle.dumps(game)), case.theta).V, ctlit.solve(game, case.theta).V
        )
