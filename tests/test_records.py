"""Dated jumps, misread values, categories, breaks and weights, against msm and against a plain dense filter."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.linalg
import scipy.stats
from dense_filter import can_start, first_law, random_model
from examples import msm_case
from support import mostly_long, reference

import ctlit
from ctlit import Categories, Observed, multistate

MSM = reference("msm")
ILLNESS = [(1, 2), (1, 3), (2, 1), (2, 3)]
ILL_RATES = dict(q_1_2=0.3, q_1_3=0.1, q_2_1=0.2, q_2_3=0.4)
DEATHS = {"state": [3]}
PAPER = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=1.0, lam=1.0, gamma=0.3)


def our_name(name):
    if name.startswith("e_"):
        return f"state_{name[2]}_as_{name[4]}"
    return name.replace(":timeperiod[5,Inf)", "_from_5").replace(":dage3", "_dage3_").replace(":", "_")


@pytest.mark.filterwarnings("ignore:The fit did not converge")
@pytest.mark.parametrize("case", MSM)
def test_msm(case, outside):
    model, data = msm_case(case, pd.read_csv(outside("cav.csv")))
    estimates, errors = (pd.Series(MSM[case][key]).rename(our_name) for key in ("estimates", "se"))
    result = ctlit.fit(model, data)
    assert -2 * result.loglik == pytest.approx(MSM[case]["minus2loglik"], abs=1e-4)
    assert -2 * ctlit.loglik(model, estimates, data) == pytest.approx(MSM[case]["minus2loglik"], abs=1e-6)
    if case == "cav_death_sex":
        assert result.ran_off == ("q_2_4_sex",) and not result.converged
    else:
        assert result.converged and ((result.params - estimates) / errors).abs().max(skipna=False) < 2e-4
        assert (result.se / errors - 1).abs().max(skipna=False) < 1e-4


class Dense:
    """The forward and backward passes, one row at a time, from the arguments that were given to `Observed`."""

    def __init__(self, seen, theta, dated=(), misread=None, first=None, breaks=()):
        self.seen, self.states, self.theta, self.breaks = seen, seen.states, theta, list(breaks)
        self.misread, self.first = misread or {}, first or {}
        self.dated = dated if isinstance(dated, dict) else {name: list(seen.states[name]) for name in dated}
        self.is_dated = np.zeros((len(seen.states),) * 2, bool)
        for name, values in self.dated.items():
            x = seen.states[name].to_numpy()
            self.is_dated |= (x[:, None] != x) & np.isin(x, values)
        self.solved = {}

    def Q(self, row, time):
        model = self.seen.model
        given = {name: row[name] for name in model.varies_with} | ({"time": time} if self.breaks else {})
        if (key := tuple(given.values())) not in self.solved:
            one = model.given(**given) if given else model
            self.solved[key] = ctlit.intensity_at(one, {x: self.theta[x] for x in model.params}).Q.toarray()
        return self.solved[key]

    def chance(self, name, true, read):
        errors = {b: self.theta[f"{name}_{a}_as_{b}"] for a, b in self.misread[name] if a == true}
        return 1 - sum(errors.values()) if read == true else errors.get(read, 0.0)

    def weights(self, row, misread):
        weights = np.ones(len(self.states))
        for name in (name for name in self.seen.visible if not pd.isna(row[name])):
            shown, column = self.seen.sets.get(name, {}).get(row[name], [row[name]]), self.states[name]
            if name in misread:
                weights *= [sum(self.chance(name, true, read) for read in shown) for true in column]
            else:
                weights *= column.isin(shown).to_numpy()
        return weights

    def opening(self, row):
        scored = [*self.first, *(self.misread if self.seen.stationary else [])]
        law = np.zeros(len(self.states))
        [(name, values)] = self.first.items() or [(None, {None: 1.0})]
        for value, p in values.items():
            law += p * first_law(self.seen, self.theta, row | {name: value}, self.Q(row, row["time"]))
        return law * self.weights(row, scored)

    def step(self, last, row, jumped):
        P, times = np.eye(len(self.states)), [last["time"], row["time"]]
        times[1:1] = [x for x in self.breaks if times[0] < x < times[1]]
        for start, end in zip(times, times[1:]):
            Q = self.Q(last, start)
            P = P @ scipy.linalg.expm((end - start) * Q * ~self.is_dated)
        return (P @ (Q * self.is_dated) if jumped else P) * self.weights(row, self.misread)

    def market(self, rows):
        shown, jumped = {}, []
        for row in rows:
            now = {name: row[name] for name in self.dated if not pd.isna(row[name])}
            changed = any(x != shown.get(name, x) and x in self.dated[name] for name, x in now.items())
            jumped.append(changed or bool(row.get("jump")))
            shown |= now
            row.update(
                {name: x for name, x in shown.items() if set(self.states[name]) <= set(self.dated[name])}
            )
        firsts = {name: next(iter(law)) for name, law in self.first.items()}
        start = next((n for n, row in enumerate(rows) if can_start(self.seen, row | firsts)), len(rows))
        rows, jumped = rows[start:], jumped[start:]
        if not rows:
            return 0.0, {}
        steps = [np.diag(self.opening(rows[0])), *map(self.step, rows, rows[1:], jumped[1:])]
        law, total, forward, posterior = np.ones(len(self.states)), 0.0, [], {}
        for step in steps:
            law = law @ step
            total, law = total + np.log(law.sum()), law / law.sum()
            forward.append(law)
        rest = np.ones(len(law))
        for row, law, step in zip(rows[::-1], forward[::-1], steps[::-1]):
            posterior[row["index"]], rest = law * rest / (law @ rest), step @ rest / rest.max()
        return total, posterior

    def run(self, data):
        """The weighted log-likelihood, and the posterior of each row by its index."""
        total, posterior = 0.0, {}
        for _, table in data.assign(index=data.index).sort_values("time", kind="stable").groupby("market"):
            log, laws = self.market(table.to_dict("records"))
            total, posterior = total + table.get("w", pd.Series([1.0])).iloc[0] * log, posterior | laws
        return total, posterior


def random_game(rng):
    model = random_model(rng, ["income", "age"] if rng.random() < 0.5 else [])
    firms = [name for name in model.states if "open" in name]
    dated = [firms, firms[:1], {firms[-1]: [0]}, {"demand": [1]}, {"demand": [1], firms[0]: [0, 1]}, ()][
        rng.integers(6)
    ]
    misread = {"demand": [(2, 3), (3, 2)]} if rng.random() < 0.6 or not dated else {}
    if firms[-1] not in dated and rng.random() < 0.5:
        misread[firms[-1]] = [(0, 1)]
    stationary = bool(rng.random() < 0.3)
    first = (
        {"demand": {1: 0.2, 2: 0.5, 3: 0.3}}
        if "demand" in misread and not stationary and rng.random() < 0.5
        else {}
    )
    hidden, sets = ["kind"][: rng.integers(2)], {} if "demand" in dated else {"demand": {9: [2, 3]}}
    kept = dict(dated=dated, misread=misread, first=first)
    return Observed(model, hidden, stationary=stationary, sets=sets, **kept), kept


def random_chain(rng):
    breaks = [0.7, 1.1, 2.0][: rng.integers(1, 4)]
    covariates = {(1, 2): [Categories("zone", ["a", "b", "c"]), "age"], (2, 3): ["zone"]}
    model = multistate(ILLNESS + [(3, 1)] * int(rng.integers(2)), covariates=covariates, breaks=breaks)
    misread = {"state": [(1, 2), (2, 1)]} if rng.random() < 0.5 else {}
    kept = dict(dated=[DEATHS, ()][rng.integers(2)], misread=misread)
    return Observed(model, **kept), kept | dict(breaks=breaks)


def random_case(seed):
    rng = np.random.default_rng(seed)
    seen, kept = (random_game if seed % 4 else random_chain)(rng)
    theta = {
        name: rng.uniform(0.05, 0.3) if "_as_" in name else rng.uniform(0.2, 1.0) for name in seen.params
    }
    table = pd.DataFrame(rng.normal(size=(6, 2)).round(1), columns=["income", "age"])
    table = table.assign(zone=rng.choice(["a", "b", "c"], 6), w=rng.uniform(0.5, 2, 6))
    first = seen.states.sample(6, replace=True, random_state=seed)
    data = ctlit.simulate(
        seen, theta, 6, 5, rng.choice([0.5, 1.0], (6, 4)), seed, initial=first, covariates=table
    )
    data["age"] += 0.5 * (data.time > 1.2)
    if seen.sets:
        data["demand"] = data.demand.mask((data.demand > 1) & (rng.random(len(data)) < 0.3), 9)
    for name in seen.visible:
        data[name] = data[name].mask(
            (data.time % 0.5 == 0) & (rng.random(len(data)) < 0.12) & (name not in seen.dated)
        )
    return seen, kept, theta, data


@pytest.mark.parametrize("seed", mostly_long(range(120), 24))
def test_random_records_agree_with_a_dense_filter(seed):
    seen, kept, theta, data = random_case(seed)
    panel = ctlit.read_panel(data, weight="w")
    expected, posterior = Dense(seen, theta, **kept).run(data)
    assert ctlit.loglik(seen, theta, panel) == pytest.approx(expected, rel=1e-10)
    step = dict(zip(theta, 1e-5 * np.random.default_rng(seed).normal(size=len(theta))))
    up, down = (
        Dense(seen, {k: x + sign * step[k] for k, x in theta.items()}, **kept).run(data)[0]
        for sign in (1, -1)
    )
    assert ctlit.score(seen, theta, panel) @ pd.Series(step) == pytest.approx(
        (up - down) / 2, rel=1e-6, abs=1e-11
    )
    with ctlit_warnings_ignored():
        table = ctlit.fit(seen, panel, fixed=theta).posterior().loc[list(posterior)]
    for column in table.columns[2:]:
        name, level = column.rsplit("_", 1)
        theirs = [law[seen.states[name] == int(level)].sum() for law in posterior.values()]
        np.testing.assert_allclose(table[column], theirs, atol=1e-10)


def ctlit_warnings_ignored():
    return warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning)


@pytest.mark.parametrize(
    "dated", [["active"], ["active1", "active2", "active3"], ["demand"], {"demand": [0]}]
)
def test_named_firms_in_a_symmetric_game_are_as_in_the_full_one(dated):
    full, symmetric = (Observed(ctlit.entry_exit(3, 3, symmetric=x), dated=dated) for x in (False, True))
    for source in (
        ctlit.simulate(full, PAPER, 30, 5, seed=0),
        ctlit.simulate(symmetric, PAPER, 30, 5, seed=0, labelled=True),
    ):
        assert ctlit.loglik(symmetric, PAPER, source) == pytest.approx(
            ctlit.loglik(full, PAPER, source), rel=1e-11
        )
        np.testing.assert_allclose(
            ctlit.score(symmetric, PAPER, source), ctlit.score(full, PAPER, source), rtol=1e-8
        )


def test_event_data_are_the_case_in_which_everything_is_dated():
    game = ctlit.entry_exit(2, 3)
    events = ctlit.simulate(game, PAPER, 20, 6, seed=0, events=True)
    seen = Observed(game, dated=["demand", "active"])
    assert ctlit.loglik(seen, PAPER, ctlit.read_panel(events, events=False)) == ctlit.loglik(
        game, PAPER, events
    )


def test_firms_share_the_parameters_of_a_misreading():
    game = ctlit.entry_exit(2, 2)
    shared, apart = (
        Observed(game, misread=dict.fromkeys(x, [(0, 1)])) for x in (["active"], ["active1", "active2"])
    )
    data = ctlit.simulate(shared, PAPER | dict(active_0_as_1=0.2), 30, 5, seed=0)
    each = ctlit.score(apart, PAPER | dict(active1_0_as_1=0.2, active2_0_as_1=0.2), data)
    assert ctlit.score(shared, PAPER | dict(active_0_as_1=0.2), data).iloc[-1] == pytest.approx(
        each.iloc[-2:].sum()
    )


def test_the_score_is_right_where_a_misreading_is_impossible():
    seen = Observed(multistate(ILLNESS), dated=DEATHS, misread={"state": [(1, 2)]})
    theta = ILL_RATES | dict(state_1_as_2=0.0)
    data = ctlit.simulate(seen, theta, 50, 5, initial={"state": 1}, seed=0)
    rise = ctlit.loglik(seen, theta | dict(state_1_as_2=1e-8), data) - ctlit.loglik(seen, theta, data)
    assert ctlit.score(seen, theta, data).iloc[-1] == pytest.approx(rise / 1e-8, rel=1e-5)


def test_a_return_to_a_dated_value_needs_its_mark():
    seen, theta = Observed(multistate([(0, 1), (1, 0)]), dated={"state": [1]}), dict(q_0_1=1.0, q_1_0=2.0)
    data = ctlit.simulate(seen, theta, 1000, 4, seed=0)
    result = ctlit.fit(
        seen, ctlit.read_panel(data.rename(columns={"jump": "admitted"}).pipe(unmarked), jumps="admitted")
    )
    assert ((result.params - pd.Series(theta)).abs() < 3 * result.se).all()
    with pytest.warns(ctlit.CtlitWarning, match="repeats a dated value of state"):
        assert ctlit.loglik(seen, theta, unmarked(data)) != ctlit.loglik(seen, theta, data)


def unmarked(data):
    return pd.DataFrame(data.to_dict("list"))


def test_a_dated_change_that_no_jump_explains_names_its_row():
    rows = pd.DataFrame(dict(market="Ayr", time=[0, 0.5], demand=[0, None], active1=[0, 1], active2=[0, 1]))
    with pytest.raises(
        ctlit.DataError, match=r"Market Ayr at time 0.5 \(row 1\).*no single dated jump explains"
    ):
        ctlit.loglik(Observed(ctlit.entry_exit(2, 2), dated=["active"]), PAPER, rows)
    rows = pd.DataFrame(dict(market="Ayr", time=[0, 1, 2], state=[1, 3, 2]))
    with pytest.raises(ctlit.DataError, match=r"time 2 \(row 2\).*impossible with no dated jump"):
        ctlit.loglik(Observed(multistate(ILLNESS), dated=DEATHS), ILL_RATES, rows)


@pytest.mark.parametrize(
    "arguments, words",
    [
        (dict(dated=["stage"]), "`dated` names 'stage'"),
        (dict(dated={"state": [7]}), "must be among the values of state"),
        (dict(dated={"state": 3}), "given as a list"),
        (dict(misread={"state": [(1, 1)]}), "two different values"),
        (dict(misread={"state": (1, 2)}), "takes pairs"),
        (dict(misread=[(1, 2)]), "must be a dict"),
        (dict(misread={"state": [(2, 3)]}, dated=DEATHS), "cannot be misread"),
        (dict(first={"state": {1: 1.0}}), "`first` is for variables that are misread"),
        (dict(misread={"state": [(1, 2)]}, first={"state": {1: 0.5}}), "must sum to 1"),
        (dict(misread={"state": [(1, 2)]}, first={"state": {1: 1.0}}, stationary=True), "Drop `first`"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ctlit.ModelError, match=words):
        Observed(multistate(ILLNESS), **arguments)


def test_a_first_reading_that_its_law_rules_out_is_refused():
    seen = Observed(multistate(ILLNESS), misread={"state": [(1, 2)]}, first={"state": {1: 1.0}})
    with pytest.raises(ctlit.DataError, match=r"\(row 0\) starts in state=3, which is impossible"):
        ctlit.loglik(
            seen, ILL_RATES | dict(state_1_as_2=0.1), pd.DataFrame(dict(market=1, time=[0, 1], state=3))
        )


ZONE = Categories("zone", ["east", "west", "north"])


def shops(extra, covariates, **options):
    return ctlit.build_game(
        players=2,
        own={"open": [0, 1]},
        actions=[ctlit.Action({"open": lambda s: 1 - s.open}, lambda s, t: -2.0 * (1 - s.open))],
        flow=lambda s, t: s.open * (t.base + extra(s, t) - 0.3 * s.rivals("open")),
        params=dict.fromkeys(["base", "west"], ctlit.Param(0.0)),
        covariates=covariates,
        **options,
    )


@pytest.mark.parametrize("symmetric", [False, True])
def test_categories_are_dummies_from_the_data_to_a_policy(symmetric, tmp_path):
    labelled = shops(lambda s, t: t.west * (s.zone == "west"), [ZONE], symmetric=symmetric)
    numbered = shops(lambda s, t: t.west * s.is_west, ["is_west"], symmetric=symmetric)
    zones = np.random.default_rng(0).choice(ZONE.levels, 200)
    data = ctlit.simulate(labelled, dict(base=-0.1, west=0.4), periods=6, covariates={"zone": zones}, seed=0)
    data = data.assign(is_west=data.zone == "west", zone=data.zone.str.upper().astype("category"))
    ours, theirs = ctlit.fit(labelled, data), ctlit.fit(numbered, data)
    np.testing.assert_allclose(ours.to_frame().iloc[:, :2], theirs.to_frame().iloc[:, :2], rtol=1e-5)
    assert ours.equilibrium.covariates.zone.tolist() == list(ZONE.levels)
    np.testing.assert_allclose(
        ours.equilibrium.given(zone="west").V, theirs.equilibrium.given(is_west=1).V, rtol=1e-5
    )
    changes = [
        (ours, {"zone": lambda x: np.where(x.zone == "west", "north", "west")}, lambda s: s.zone == "west"),
        (theirs, {"is_west": lambda x: 1 - x.is_west}, lambda s: s.is_west),
    ]
    one, other = (
        ctlit.counterfactual(
            fit, covariates=new, measures={"west": west, "open": lambda s: s.total("open")}
        ).long_run
        for fit, new, west in changes
    )
    np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-9)
    ctlit.save_fit(ours, tmp_path / "fit.json")
    assert ctlit.load_fit(tmp_path / "fit.json", labelled, data).loglik == ours.loglik
    assert pickle.loads(pickle.dumps(ours)).model.varies_with[0].levels == ZONE.levels
    study = ctlit.monte_carlo(labelled, ours.params, 5, 2, covariates={"zone": zones})
    assert study.runs.converged.all()


def test_an_unknown_category_is_refused_wherever_it_is_met():
    chain, theta = (
        multistate([(0, 1)], covariates=[ZONE]),
        dict(q_0_1=1, q_0_1_zone_west=0, q_0_1_zone_north=0),
    )
    rows = pd.DataFrame(
        dict(market=[7, 7, 8, 8], time=[0, 1] * 2, state=0, zone=["east", "east", "south", "south"])
    )
    with pytest.raises(
        ctlit.DataError, match=r"Market 8 at time 0 \(row 2\) has zone = 'south', which is not among"
    ):
        ctlit.loglik(chain, theta, rows)
    with pytest.raises(ctlit.DataError, match="zone = 'south'"):
        ctlit.simulate(chain, theta, initial=0, covariates={"zone": ["south"]})
    with pytest.raises(ctlit.ModelError, match="zone = 'south'"):
        chain.given(zone="south")
    with pytest.raises(ctlit.ModelError, match="compares a variable with 'wets'"):
        ctlit.solve(shops(lambda s, t: s.zone == "wets", [ZONE]).given(zone="east"), dict(base=0, west=0))
    for levels in ["ab", ["a"], ["a", "a"], ["a", None], {"a", "b"}]:
        with pytest.raises(ctlit.ModelError, match="two or more different labels"):
            Categories("zone", levels)


def test_the_shares_of_types_can_be_given_categories():
    game = shops(lambda s, t: t.west * s.kind, [], market={"kind": [0, 1]})
    seen, plain = Observed(game, ["kind"], [ZONE]), Observed(game, ["kind"], ["zone_west", "zone_north"])
    theta = dict(base=-0.2, west=0.5, kind_1=0.1, kind_1_zone_west=1.0, kind_1_zone_north=-1.0)
    data = ctlit.simulate(seen, theta, periods=4, covariates={"zone": ZONE.levels * 10}, seed=0)
    assert ctlit.loglik(seen, theta, data) == pytest.approx(
        ctlit.loglik(plain, theta, pd.get_dummies(data)), rel=1e-13
    )


def test_nobody_is_taken_to_be_alive_at_a_break():
    chain, rows = multistate([(0, 1)], breaks=[1]), pd.DataFrame(dict(market=1, time=[0, 3], state=[0, 1]))
    log = ctlit.loglik(chain, dict(q_0_1=0.5, q_0_1_from_1=np.log(0.2)), rows)
    assert log == pytest.approx(np.log(1 - np.exp(-0.5 - 0.2)), rel=1e-12)


@pytest.mark.parametrize("start", [0.0, 1.5, 4.0])
def test_outcomes_and_simulations_pass_through_breaks(start):
    chain = multistate([(0, 1)], breaks=[1, 2.5])
    theta = dict(q_0_1=0.2, q_0_1_from_1=np.log(3), **{"q_0_1_from_2.5": np.log(0.5)})

    def failed(t):
        return 1 - np.exp(-np.diff(np.clip([-np.inf, 1, 2.5, np.inf], start, start + t)) @ [0.2, 0.6, 0.1])

    found = ctlit.outcomes(chain, theta, initial=0, times=[0.5, 2, 6], rho=0.3, start=start)
    np.testing.assert_allclose(found.path["mean"]["state"], [failed(t) for t in (0.5, 2, 6)], rtol=1e-11)
    kinks = [x - start for x in (1, 2.5) if x > start]
    value = scipy.integrate.quad(lambda t: np.exp(-0.3 * t) * failed(t), 0, 150, points=kinks or None)[0]
    assert found.present_value["state"] == pytest.approx(value, rel=1e-8)
    shares = (
        ctlit.simulate(chain, theta, 40_000, 4, initial=0, start=start, seed=0).groupby("time").state.mean()
    )
    np.testing.assert_allclose(shares, [failed(t) for t in range(4)], atol=0.008)


def test_a_fit_with_breaks_has_policies_and_studies():
    chain = multistate([(0, 1), (1, 0)], covariates={(0, 1): [ZONE]}, breaks=[1.5])
    theta, zones = dict.fromkeys(chain.params, 0.4), {"zone": ZONE.levels * 200}
    result = ctlit.fit(chain, ctlit.simulate(chain, theta, periods=4, covariates=zones, seed=0))
    assert ((result.params - 0.4).abs() < 3 * result.se).all()
    path = ctlit.counterfactual(result, {"q_0_1_from_1.5": 2.0}, times=[1.5, 3]).path.loc["mean"].loc["state"]
    assert abs(path.difference[1.5]) < 1e-12 < path.lower[3]
    assert ctlit.monte_carlo(chain, theta, 4, 2, covariates=zones).runs.converged.all()
    with pytest.raises(ctlit.ModelError, match="After its first break"):
        ctlit.simulate(chain, theta, covariates=zones, start=2)
    with pytest.raises(ctlit.ModelError, match="rising order"):
        multistate([(0, 1)], breaks=[2, 1])


def weighted_and_repeated(seen, theta, **options):
    data = ctlit.simulate(seen, theta, 150, 6, seed=1, **options)
    data["w"] = data.market % 4
    copies = [data[data.w > n].assign(market=lambda x, n=n: x.market + 1000 * n) for n in range(3)]
    return data, pd.concat(copies, ignore_index=True)


@pytest.mark.parametrize("misread", [None, {"state": [(1, 2)]}])
def test_weights_are_counts_or_sampling_weights_as_the_errors_say(misread, tmp_path):
    seen = Observed(
        multistate([(1, 2), (1, 3), (2, 3)] if misread else ILLNESS), dated=DEATHS, misread=misread
    )
    data, repeated = weighted_and_repeated(
        seen, {x: (ILL_RATES | dict(state_1_as_2=0.1))[x] for x in seen.params}, initial={"state": 1}
    )
    ours, scaled = (
        ctlit.fit(seen, ctlit.read_panel(data.assign(w=data.w * x), weight="w")) for x in (1, 1e4)
    )
    theirs = ctlit.fit(seen, repeated)
    assert (
        ours.loglik == pytest.approx(theirs.loglik, abs=1e-8) == pytest.approx(scaled.loglik / 1e4, abs=1e-8)
    )
    assert "weight 0" in ours.summary() and ours.tally["rows_skipped"] == 0
    for kind in ("hessian", "opg"):
        np.testing.assert_allclose(ours.with_errors(kind).se, theirs.with_errors(kind).se, rtol=1e-4)
    for kind in ("cluster", "sandwich"):
        np.testing.assert_allclose(ours.with_errors(kind).se, scaled.with_errors(kind).se, rtol=1e-4)
    markets = [rows for _, rows in data[data.w > 0].groupby("market")]
    scores = np.array([rows.w.iloc[0] * ctlit.score(seen, ours.params, rows) for rows in markets])
    cov = ours.cov.to_numpy() @ scores.T @ scores @ ours.cov.to_numpy() * len(markets) / (len(markets) - 1)
    np.testing.assert_allclose(ours.with_errors("cluster").cov, cov, rtol=1e-4)
    np.testing.assert_allclose(ctlit.bootstrap(ours, 60).se, ours.with_errors("cluster").se, rtol=0.35)
    np.testing.assert_allclose(ctlit.goodness_of_fit(ours), ctlit.goodness_of_fit(theirs), atol=1e-3)
    assert ctlit.goodness_test(ours, by="date").statistic == pytest.approx(
        ctlit.goodness_test(theirs, by="date").statistic, rel=1e-3
    )
    np.testing.assert_allclose(
        *(ctlit.outcomes(x, times=[1]).path for x in (ours, theirs)), rtol=1e-3, atol=1e-9
    )
    ctlit.save_fit(ours, tmp_path / "fit.json")
    for kind in ("opg", "sandwich"):
        assert ctlit.load_fit(tmp_path / "fit.json").with_errors(kind).se.equals(ours.with_errors(kind).se)
    assert (
        ctlit.load_fit(tmp_path / "fit.json", seen, ctlit.read_panel(data, weight="w"))
        .posterior()
        .equals(ours.posterior())
    )
    with pytest.raises(ctlit.DataError, match="not the ones fitted"):
        ctlit.load_fit(tmp_path / "fit.json", seen, data)


def test_weights_in_a_game():
    game = ctlit.entry_exit(2, 2)
    data, repeated = weighted_and_repeated(game, PAPER)
    panels = ctlit.read_panel(data, weight="w"), repeated
    np.testing.assert_allclose(*(ctlit.two_step(game, x, fixed={"lam": 1}).params for x in panels), rtol=1e-3)
    fits = [ctlit.fit(game, x, fixed={"lam": 1}) for x in panels]
    paths = [
        ctlit.outcomes(fit, initial=x[x.time == 5], times=[1]).path for fit, x in zip(fits, (data, repeated))
    ]
    np.testing.assert_allclose(*paths, rtol=1e-3)


@pytest.mark.parametrize(
    "weights, words",
    [
        ([1, 1, -2, -2], r"Market 8 at time 0 \(row 2\) has w = -2, and a weight cannot be negative"),
        ([1, 1, 2, 3], r"Market 8 at time 1 \(row 3\) has w = 3, but .* must not vary"),
        ([1, 1, None, None], r"Market 8 at time 0 \(row 2\) has no w"),
        ([1, 1, np.inf, np.inf], "not a finite number"),
        (0, "is 0 in every market"),
    ],
)
def test_bad_weights(weights, words):
    with pytest.raises(ctlit.DataError, match=words):
        ctlit.read_panel(pd.DataFrame(dict(market=[7, 7, 8, 8], time=[0, 1] * 2, w=weights)), weight="w")


@pytest.mark.long
@pytest.mark.parametrize("case", ["illness", "game", "types in events"])
def test_intervals_cover_and_tests_of_fit_have_their_size(case):
    options, measure, fixed = dict(markets=400, periods=6), None, {}
    if case == "illness":
        chain = multistate([(1, 2), (1, 3), (2, 3)], breaks=[2.5])
        seen = Observed(
            chain, dated=DEATHS, misread={"state": [(1, 2), (2, 1)]}, first={"state": {1: 0.8, 2: 0.2}}
        )
        theta = dict.fromkeys(seen.params, 0.15) | dict(q_2_3=0.3)
        options["markets"] = 1500
    else:
        seen = Observed(
            ctlit.entry_exit(2, 2),
            **(dict(dated=["active"]) if case == "game" else dict(hidden=["demand"], stationary=True)),
        )
        theta, measure, options["events"] = PAPER | dict(theta_rn=-0.2), "active", case != "game"
        fixed = {"lam": 1.0} | (
            {} if case == "game" else {"gamma": 0.3, "theta_d": 1.0}
        )  # hidden demand hardly shows them
    covered, rejected = [], []
    for seed in range(100, 160):
        result = ctlit.fit(seen, ctlit.simulate(seen, theta, seed=seed, **options), fixed=fixed)
        covered += list(((result.params - pd.Series(theta)).abs() < 1.96 * result.se).drop(list(fixed)))
        rejected.append(ctlit.goodness_test(result, measure, by="date", every=1).pvalue)
    assert 0.89 < np.mean(covered) < 0.99 and scipy.stats.kstest(rejected, "uniform").pvalue > 0.01
