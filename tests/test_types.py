"""Everything that takes a model or a fit works with hidden types and covariates together."""

import pickle
from functools import cache

import markets
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from dense_filter import dense_filter, dense_Q
from examples import INCOME_TRUTH, income_game
from numpy.testing import assert_allclose
from support import TRUTH, differences, one_market

import ctlit
from ctlit import Observed, Param

GAME = income_game(2, types=True, symmetric=True)
SEEN = Observed(GAME, ["kind"], given=["active"])
THETA = INCOME_TRUTH | dict(fixed=-1.6, shift=1.0, kind_1=-1.0, kind_1_active=1.0)
TABLE = {"income": np.tile([30_000, 60_000, 90_000], 100)}
DATA = ctlit.simulate(SEEN, THETA, periods=12, covariates=TABLE, seed=1)
HELD = {name: THETA[name] for name in ("demand", "gamma", "entry")}


@pytest.fixture(scope="module")
def result():
    return ctlit.fit(SEEN, DATA, fixed=HELD)


def test_the_fit_recovers_the_truth_and_lists_its_starts(result):
    assert result.converged and ((result.params - pd.Series(THETA)).abs() / result.se).max() < 3
    assert result.se.drop(list(HELD)).notna().all()
    assert len(result.runs) == 6 and abs(result.runs.loglik.max() - result.loglik) < 1e-4
    best = result.runs.loc[result.runs.loglik.idxmax(), list(THETA)]
    assert_allclose(ctlit.loglik(SEEN, best, DATA), result.loglik, atol=1e-4)
    assert "kind" not in DATA and result.model is SEEN and "shift" in str(ctlit.fit_table(result))


@pytest.mark.long
def test_the_market_is_the_independent_unit():
    data, free = DATA[DATA.market <= 25], ["rival", "kind_1"]
    found = ctlit.fit(SEEN, data, fixed={name: x for name, x in THETA.items() if name not in free})
    theta, at = dict(found.params), dict(found.params[free])
    scores = differences(lambda t: dense_filter(SEEN, theta | t, data)[0].to_numpy(), at)
    bread = np.linalg.inv(-differences(lambda t: ctlit.score(SEEN, theta | t, data)[free].to_numpy(), at))
    outer = scores @ scores.T
    sandwich = bread @ outer @ bread
    expected = dict(hessian=bread, opg=np.linalg.inv(outer), sandwich=sandwich, cluster=sandwich * 25 / 24)
    for kind, cov in expected.items():
        assert_allclose(found.with_errors(kind).cov.loc[free, free], cov, rtol=1e-4)


@pytest.mark.long
def test_tests_profiles_and_resamples(result):
    restricted = ctlit.fit(SEEN, DATA, fixed=HELD | {"rival": -0.3})
    ratio, wald = ctlit.lr_test(restricted, result), ctlit.wald_test(result, {"rival": -0.3})
    assert ratio.df == 1 and abs(ratio.statistic / wald.statistic - 1) < 0.2
    assert_allclose(ctlit.profile(result, "rival", [-0.3]).table.statistic[-0.3], ratio.statistic, atol=1e-5)
    assert_allclose(ctlit.bootstrap(result, 30).se.dropna(), result.se.dropna(), rtol=0.5)
    with pytest.raises(ctlit.ModelError, match='Use by="market"'):
        ctlit.bootstrap(result, by="transition")
    equal = ctlit.fit(SEEN, DATA, fixed=HELD | {"shift": 0.0})
    pooled = ctlit.fit(income_game(2, symmetric=True), DATA, fixed=HELD)
    assert_allclose(equal.loglik, pooled.loglik, atol=1e-7)
    for fewer in (equal, pooled):
        with pytest.warns(ctlit.CtlitWarning, match="not chi-squared"):
            ctlit.lr_test(fewer, result)


def test_a_resample_is_the_fit_of_those_markets(result):
    likelihood = result.live.likelihood
    weights = np.random.default_rng(0).integers(3, size=300)
    copies = [
        DATA[weights[DATA.market - 1] > n].assign(market=lambda x, n=n: x.market + 1000 * n) for n in range(2)
    ]
    found = likelihood.reweighted(weights[likelihood.observations.market].astype(float)).at(THETA)
    assert_allclose(found.value, ctlit.loglik(SEEN, THETA, pd.concat(copies)), rtol=1e-12)
    assert_allclose(found.score, ctlit.score(SEEN, THETA, pd.concat(copies)), rtol=1e-9)


def test_a_saved_fit_opens_whole(result, tmp_path):
    ctlit.save_fit(result, tmp_path / "fit.json")
    bare, whole = ctlit.load_fit(tmp_path / "fit.json"), ctlit.load_fit(tmp_path / "fit.json", SEEN, DATA)
    assert bare.summary() == result.summary()
    assert_allclose(bare.with_errors("opg").se, result.with_errors("opg").se, rtol=1e-12)
    for again in (whole, pickle.loads(pickle.dumps(result))):
        assert_allclose(again.posterior(), result.posterior(), atol=1e-9)
    with pytest.raises(ctlit.DataError, match="not the ones fitted"):
        ctlit.load_fit(tmp_path / "fit.json", SEEN, DATA.assign(income=DATA.income + 1000))


@pytest.mark.parametrize(
    "index", [lambda x: x.set_axis(x.index % 7), lambda x: x.set_index("market"), lambda x: x.rename(str)]
)
def test_a_posterior_has_the_rows_of_the_data_in_their_order(index):
    data = DATA[DATA.market <= 10].sample(frac=1, random_state=0)
    expected = ctlit.fit(SEEN, data.sort_index(), fixed=THETA).posterior().kind_1[data.index]
    theirs = index(data)
    assert_allclose(
        theirs.assign(p=ctlit.fit(SEEN, theirs, fixed=THETA).posterior().kind_1).p, expected, rtol=1e-12
    )


def test_the_equilibrium_of_any_market(result):
    own = SEEN.own(result.params)
    assert_allclose(
        result.equilibrium.given(income=45_000).V, ctlit.solve(GAME.given(income=45_000), own).V, rtol=1e-10
    )
    assert_allclose(ctlit.loglik(SEEN, result.params, DATA, result.equilibrium), result.loglik, rtol=1e-12)
    plain = Observed(GAME.given(income=45_000), ["kind"], given=["active"])
    assert_allclose(ctlit.solve(plain, result.params).V, ctlit.solve(plain.model, own).V, rtol=1e-12)


FEW = DATA[DATA.market <= 20]


@cache
def posterior_at(*theta):
    return dense_filter(SEEN, dict(theta), FEW)[1]


def mean_active(theta, changed, data, time, scale=1.0):
    """The mean number of firms, some time after the last rows, by dense algebra."""
    laws, last = posterior_at(*theta.items()), data.groupby("market").tail(1)
    P = {x: scipy.linalg.expm(time * dense_Q(SEEN, changed, {"income": scale * x})) for x in set(last.income)}
    return np.mean([laws[n] @ P[x] @ GAME.states.active for n, x in last.income.items()])


@pytest.mark.long
def test_a_counterfactual_averages_over_the_markets_and_their_posteriors():
    data, free = FEW, ["rival", "kind_1"]
    found = ctlit.fit(SEEN, data, fixed={name: x for name, x in THETA.items() if name not in free})
    theta = dict(found.params)
    policy = ctlit.counterfactual(
        found, {"entry": -2.0}, times=[3], covariates={"income": lambda x: 1.2 * x.income}
    )
    for row, time in [
        (policy.path.loc["mean", "active", 3.0], 3),
        (policy.long_run.loc["mean", "active"], 5000),
    ]:

        def effect(t, time=time):
            return mean_active(theta | t, theta | t | {"entry": -2.0}, data, time, 1.2) - mean_active(
                theta | t, theta | t, data, time
            )

        slopes = differences(effect, dict(found.params[free]))
        assert_allclose(row.difference, effect({}), rtol=1e-8)
        assert_allclose(row.difference_se, np.sqrt(slopes @ found.cov.loc[free, free] @ slopes), rtol=1e-4)

    last = data.groupby("market").tail(1)
    paths = [ctlit.counterfactual(found, {"entry": -2.0}, initial=x, times=[3]).path for x in (None, last)]
    assert_allclose(*paths, atol=1e-10)
    empty = [last.assign(active=0, demand=1), dict(active=0, demand=1)]
    assert_allclose(
        *(ctlit.counterfactual(found, {"entry": -2.0}, initial=x, times=[3]).path for x in empty), atol=1e-10
    )
    monopoly = ctlit.counterfactual(found, model=income_game(1, types=True, symmetric=True))
    assert monopoly.long_run.counterfactual["mean", "active"] < 1
    assert_allclose(*monopoly.long_run.loc["mean", "kind"][["baseline", "counterfactual"]], rtol=1e-12)
    with pytest.raises(ctlit.ModelError, match="own posterior"):
        ctlit.counterfactual(found, {"kind_1": 0.0})


@pytest.mark.parametrize("stationary", [False, True])
def test_simulated_markets_follow_outcomes_and_the_score_has_mean_zero(stationary):
    seen = Observed(GAME, ["kind"], given=["income"] if stationary else ["active"], stationary=stationary)
    theta = {name: THETA.get(name, 1e-5) for name in seen.params}
    table = {"income": np.tile([30_000, 90_000], 10_000)}
    data = ctlit.simulate(seen, theta, periods=3, covariates=table, seed=0, reveal=True)
    first = data[data.time == 0].drop(columns="kind")
    expected = ctlit.outcomes(seen, theta, initial=first, times=[2]).path["mean"].xs(2.0, level="time")
    last = data[data.time == 2][expected.index]
    assert ((last.mean() - expected).abs() < 4 * last.sem()).all()
    likelihood = ctlit.estimating.likelihood.likelihood_of(seen, data).at(theta)
    assert (np.abs(likelihood.score) < 4 * np.sqrt(np.diag(likelihood.rough_information))).all()


@pytest.mark.parametrize("events", [False, True])
def test_the_true_model_fits_and_the_pooled_one_does_not(events):
    seen = Observed(GAME, ["kind", "demand"], stationary=True)
    theta = SEEN.own(THETA) | {"kind_1": 0.0}
    data = ctlit.simulate(seen, theta, periods=30, covariates=TABLE, seed=0, events=events)
    table = ctlit.goodness_of_fit(ctlit.fit(seen, data, fixed=theta))
    assert set(table.index.get_level_values("measure")) == {"active"} and table.residual.abs().max() < 3
    assert table.observed.sum() == len(data) - 300 * (1 + events)
    wrong = ctlit.goodness_of_fit(ctlit.fit(seen, data, fixed=theta | {"shift": 0.0}))
    assert wrong.residual.abs().max() > 6


@pytest.mark.long
def test_a_monte_carlo_study_resumes_and_knows_its_covariates(tmp_path):
    chain = Observed(ctlit.multistate([(0, 1), (1, 0)], covariates=["x"]), stationary=True)
    theta = dict(q_0_1=0.3, q_1_0=0.6, q_0_1_x=0.5, q_1_0_x=-0.5)
    options = dict(periods=5, covariates={"x": np.linspace(-1, 1, 300)}, path=tmp_path / "study.jsonl")
    first = ctlit.monte_carlo(chain, theta, replications=2, **options)
    study = ctlit.monte_carlo(chain, theta, replications=20, **options)
    assert study.estimates.iloc[:2].equals(first.estimates) and study.summary().coverage.min() >= 0.8
    with pytest.raises(ctlit.DataError, match="holds a study"):
        ctlit.monte_carlo(chain, theta, **options | {"covariates": {"x": np.linspace(1, -1, 300)}})
    typed = ctlit.monte_carlo(SEEN, THETA, 12, 1, covariates=TABLE, fixed=HELD, initial=DATA[DATA.time == 0])
    assert typed.runs.converged.all()


def machines(starts):
    n = len(starts)
    states = pd.DataFrame({"kind": np.repeat(range(n), 2), "broken": np.tile([0, 1], n)})
    params = {f"wear{k}": Param(start, 0) for k, start in enumerate(starts)}
    chain = ctlit.Chain(
        states, [[k, k ^ 1] for k in range(2 * n)], lambda t: np.ravel([[x, 1] for x in t.values()]), params
    )
    return Observed(chain, ["kind"], stationary=True)


@pytest.mark.long
@pytest.mark.parametrize(
    "starts, order",
    [([0.3, 0.3], [0, 1]), ([0.31, 0.3], [1, 0]), ([0.3] * 3, [0, 1, 2]), ([0.4, 0.2, 0.3], [2, 0, 1])],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_types_come_in_the_stated_order(starts, order, seed):
    seen, wear = machines(starts), np.random.default_rng(seed).permutation([0.05, 2.0, 0.4][: len(starts)])
    theta = dict.fromkeys(seen.params, 0.0) | {f"wear{k}": x for k, x in enumerate(wear)}
    found = ctlit.fit(seen, ctlit.simulate(seen, theta, 500, 40, seed=seed))
    assert_allclose(found.params[: len(wear)], np.sort(wear)[order], rtol=0.25)
    assert (np.abs(found.params[: len(wear)] - np.sort(wear)[order]) < 3.5 * found.se[: len(wear)]).all()


def test_a_study_labels_the_types_as_the_truth_does():
    theta = dict(wear0=1.5, wear1=0.1, kind_1=0.5)
    study = ctlit.monte_carlo(
        machines([0.3, 0.3]), theta, 30, 2, markets=400, methods=["default", "infeasible"]
    )
    assert_allclose(study.estimates, np.tile([1.5, 0.1, 0.5], (4, 1)), atol=0.4)
    assert (np.abs(study.estimates - [1.5, 0.1, 0.5]) < 3.5 * study.se).all(axis=None)


def test_one_long_market_with_a_hidden_regime_has_hessian_errors():
    seen = Observed(ctlit.entry_exit(2, 2), ["demand"], stationary=True)
    theta = TRUTH | dict(gamma=0.05, theta_d=3.0, theta_rn=-1.0)
    found = ctlit.fit(seen, ctlit.simulate(seen, theta, periods=3000, seed=0), fixed={"lam": 1.0})
    assert ((found.params - pd.Series(theta)).abs() / found.se).max() < 3 and not found.unidentified
    assert found.se.drop("lam").notna().all()
    with pytest.raises(ctlit.DataError, match="market is the independent unit"):
        found.with_errors("sandwich")


ILLNESS = ctlit.multistate([(1, 2), (2, 3)])
RATES = dict(q_1_2=1.0, q_2_3=1.0)


@pytest.mark.parametrize(
    "work, words",
    [
        (lambda: Observed(GAME, ["type"]), "the state variables are"),
        (lambda: Observed(ILLNESS, ["state"]), "Every state variable is hidden"),
        (lambda: Observed(GAME, given=["active"]), "there are none"),
        (lambda: Observed(GAME, ["kind"], given=["kind"]), "not one"),
        (lambda: Observed(SEEN), "already"),
        (lambda: Observed(ILLNESS, sets={"state": {np.nan: [2, 3]}}), "empty cell"),
        (lambda: ctlit.fit(SEEN, DATA.assign(demand=np.nan)), "list it as `hidden`"),
        (lambda: Observed(ILLNESS, sets={"state": {2: [2, 3]}}), "itself a value"),
        (lambda: Observed(ILLNESS, sets={"state": {9: [2, 4]}}), "must stand for a list of values"),
        (lambda: Observed(ILLNESS, sets={"stage": {9: [2]}}), "visible variables are state"),
        (lambda: ctlit.two_step(SEEN, DATA), "use fit"),
        (lambda: ctlit.fit(Observed(GAME, ["kind"], given=["area"]), DATA), "no column 'area'"),
        (
            lambda: ctlit.fit(Observed(GAME, ["kind"], given=["area"]), DATA.assign(area=np.nan)),
            "row 0.*no value of area",
        ),
        (lambda: ctlit.fit(Observed(ILLNESS), one_market(state=[1, 9])), "`sets`"),
        (
            lambda: ctlit.fit(Observed(ILLNESS), one_market(state=[2, None, 1])),
            "row 2.*impossible in this model",
        ),
        (
            lambda: ctlit.fit(Observed(ILLNESS, sets={"state": {9: [1, 2]}}), one_market(state=[2, 9, 1])),
            "from state=9 to state=1, after the rows before it, which is impossible",
        ),
        (
            lambda: ctlit.fit(Observed(ILLNESS), ctlit.read_panel(one_market(state=[1, 3]), events=True)),
            "in one jump",
        ),
        (
            lambda: ctlit.fit(Observed(ILLNESS), ctlit.read_panel(one_market(state=[1, None]), events=True)),
            "every jump",
        ),
        (
            lambda: ctlit.loglik(Observed(ILLNESS, stationary=True), RATES, one_market(state=[1, 2])),
            "starts in state=1.*never returns",
        ),
        (
            lambda: ctlit.loglik(Observed(ILLNESS), RATES | {"q_1_2": 0}, one_market(state=[1, 2])),
            "at these parameters",
        ),
        (
            lambda: ctlit.fit(ILLNESS, one_market(state=[1, 2]), fixed=RATES).posterior(),
            "Wrap it in Observed",
        ),
        (lambda: ctlit.outcomes(SEEN, THETA, covariates=TABLE), "Give it with `initial=`"),
    ],
)
def test_bad_input_is_named(work, words):
    with pytest.raises(ctlit.CtlitError, match=words):
        work()


@pytest.mark.long
def test_a_hidden_variable_that_starts_too_fast_is_still_found():
    model, truth = (
        markets.design("hidden demand, events"),
        dict(INCOME_TRUTH, demand=1.0, fixed=-1.8, gamma=0.1),
    )
    data = markets.panel("hidden demand, events", model, truth, seed=2)
    result = ctlit.fit(model, data)
    assert result.runs.loglik[0] < ctlit.loglik(model, truth, data) - 30  # the first climb finds no effect
    assert result.converged and result.loglik > ctlit.loglik(model, truth, data)
