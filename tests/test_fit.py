"""What `fit` does when things go wrong."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from support import TRUTH, differences, one_market

import ctlit
from ctlit.numerics import linear_systems
from ctlit.numerics.optimizer import best_step

GAME = ctlit.entry_exit(3, 4)
DATA = ctlit.simulate(GAME, TRUTH, markets=50, periods=100, seed=1)
BEST = ctlit.fit(GAME, DATA)


def extended(name, rule):
    return replace(GAME, primitives=lambda t: rule(t), params=GAME.params | {name: ctlit.Param(0.5)})


def test_covariance_is_the_inverse_of_a_differenced_hessian():
    hessian = differences(lambda t: ctlit.score(GAME, t, DATA).to_numpy(), dict(BEST.params))
    assert_allclose(BEST.cov, np.linalg.inv(-hessian), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("optimizer", ["auto", "L-BFGS-B"])
@pytest.mark.parametrize("gradient", ["analytic", "numeric"])
def test_every_route_reaches_the_maximum(optimizer, gradient):
    result = ctlit.fit(GAME, DATA, gradient=gradient, optimizer=optimizer)
    assert result.converged
    assert_allclose(result.params, BEST.params, atol=1e-3)
    assert_allclose(result.se, BEST.se, rtol=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_random_starts(seed):
    rng = np.random.default_rng(seed)
    start = {name: value * np.exp(rng.uniform(-1.5, 1.5)) for name, value in TRUTH.items()}
    assert_allclose(ctlit.fit(GAME, DATA, start).params, BEST.params, atol=1e-4)


@pytest.mark.parametrize("optimizer", ["auto", "L-BFGS-B"])
def test_iteration_limit(optimizer):
    with pytest.warns(ctlit.CtlitWarning, match="did not converge"):
        result = ctlit.fit(GAME, DATA, max_iter=2, optimizer=optimizer)
    assert_allclose(result.loglik, ctlit.loglik(GAME, result.params, DATA), rtol=1e-13)
    assert not result.converged and "NO" in result.summary() and "NOT CONVERGED" in repr(result)


def test_steps_back_from_a_failing_trial():
    failures = []

    def primitives(t):
        if t["gamma"].real < 0.9 and len(failures) < 3:
            failures.append(t)
            return GAME.primitives({**t, "lam": np.nan})
        return GAME.primitives(t)

    result = ctlit.fit(replace(GAME, primitives=primitives), DATA)
    assert result.converged and len(failures) == 3
    assert_allclose(result.params, BEST.params, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("optimizer", ["auto", "L-BFGS-B"])
def test_a_wall_before_the_maximum_is_not_success(optimizer):
    game = replace(
        GAME, primitives=lambda t: GAME.primitives({**t, "lam": t["lam"] if t["lam"].real < 0.5 else -1})
    )
    with pytest.warns(ctlit.CtlitWarning, match="did not converge"):
        assert not ctlit.fit(game, DATA, optimizer=optimizer).converged


def test_failed_krylov_solves_fall_back_on_factoring(monkeypatch, route):
    route("gmres")
    failed = []
    monkeypatch.setattr(linear_systems, "gmres", lambda *_, **__: failed.append(1))
    assert_allclose(ctlit.fit(replace(GAME), DATA).params, BEST.params, atol=1e-4)
    assert failed


def test_estimate_on_a_bound():
    result, held = (
        ctlit.fit(GAME, DATA, bounds={"gamma": (0.35, 2)}),
        ctlit.fit(GAME, DATA, fixed={"gamma": 0.35}),
    )
    assert result.converged and result.at_bound == ["gamma"] and np.isnan(result.se["gamma"])
    assert "on a bound" in result.summary()
    assert_allclose(result.params, held.params, atol=1e-4)
    assert (result.se / held.se).drop("gamma").between(1, 1.01).all()  # gamma has little to do with the rest


@pytest.mark.long
@pytest.mark.parametrize(
    "rule, lost",
    [
        (lambda t: GAME.primitives(t), ["extra"]),
        (lambda t: replace(p := GAME.primitives(t), flow=p.flow + t["extra"]), ["extra"]),
        (
            lambda t: replace(
                p := GAME.primitives(t), flow=p.flow + t["extra"] * GAME.states.demand.to_numpy()
            ),
            ["extra"],
        ),
        (lambda t: GAME.primitives({**t, "theta_d": t["theta_d"] + t["extra"]}), ["theta_d", "extra"]),
        (lambda t: GAME.primitives({**t, "lam": t["lam"] * t["extra"]}), ["lam", "extra"]),
    ],
    ids=["unused", "constant in the payoff", "payoff that no choice affects", "sum", "product"],
)
def test_unidentified_parameters(rule, lost):
    result = ctlit.fit(extended("extra", rule), DATA)
    assert result.converged and result.unidentified == lost and result.se[lost].isna().all()
    assert_allclose(result.loglik, BEST.loglik, atol=1e-7, rtol=0)
    assert abs(result.params["extra"]) < 100
    assert_allclose(result.se.drop(lost), BEST.se.drop(lost, errors="ignore"), rtol=1e-3)


def test_an_event_that_never_happens_gets_no_standard_error():
    with pytest.warns(ctlit.CtlitWarning, match="mu ran off"):
        result = ctlit.fit(
            ctlit.renewal(), one_market(mileage=np.arange(60) // 2), fixed={"lam": 1, "beta": 0}
        )
    assert result.unidentified == ["mu"]
    assert_allclose(result.params["gamma"], 29 / 59, rtol=1e-5)


def test_everything_fixed():
    result = ctlit.fit(GAME, DATA, fixed=TRUTH)
    assert (
        result.loglik == ctlit.loglik(GAME, TRUTH, DATA)
        and result.se.isna().all()
        and "fixed" in result.summary()
    )


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(start={"lam": 20}), "lam = 20 must lie within"),
        (dict(fixed={"lambda": 1}), "Unknown parameter lambda"),
        (dict(bounds={"lam": (2, 1)}), "lower below upper"),
        (dict(bounds={"lam": 2}), "pair"),
        (dict(gradient="exact"), "`gradient` must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ctlit.ModelError, match=message):
        ctlit.fit(GAME, DATA, **options)


def test_probit_is_recovered():
    game = replace(GAME, shocks=ctlit.Probit())
    data = ctlit.simulate(game, TRUTH, markets=100, periods=100, seed=1)
    result = ctlit.fit(game, data)
    assert result.converged and 0 < 2 * (result.loglik - ctlit.loglik(game, TRUTH, data)) < chi2.isf(
        0.0027, 5
    )


@pytest.mark.parametrize("rate", [lambda t: 1 + t.a**2 + 0 * t.b, lambda t: 1 - t.a * t.b])
def test_a_start_with_no_slope_is_not_mistaken_for_the_maximum(rate):
    chain = ctlit.multistate({(0, 1): rate, (1, 0): 1.0}, {"a": ctlit.Param(0.0), "b": ctlit.Param(0.0)})
    data = ctlit.simulate(
        ctlit.multistate([(0, 1), (1, 0)]), dict(q_0_1=3, q_1_0=1), periods=100, seed=0, events=True
    )
    best = ctlit.fit(ctlit.multistate([(0, 1), (1, 0)]), data, fixed={"q_1_0": 1})
    assert_allclose(ctlit.fit(chain, data).loglik, best.loglik, rtol=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("unit", [30, 365, 1e4])
def test_a_default_start_that_is_far_too_fast(unit):
    data = ctlit.simulate(ctlit.renewal(20), dict(lam=0.5, gamma=0.5, beta=-2, mu=-4), periods=3000, seed=0)
    result = ctlit.fit(
        ctlit.renewal(20, 0.05 / unit), data.assign(time=unit * data.time), fixed={"lam": 0.5 / unit}
    )
    assert_allclose(result.loglik, ctlit.fit(ctlit.renewal(20), data, fixed={"lam": 0.5}).loglik, rtol=1e-10)


def test_a_fit_that_starts_where_the_chain_forgets_gets_away():
    chain = ctlit.multistate(
        {(0, 1): lambda t: np.exp(t.a), (1, 0): lambda t: np.exp(t.b)}, dict.fromkeys("ab", ctlit.Param(0.0))
    )
    data = ctlit.simulate(chain, dict(a=-6, b=-6), delta=50, seed=0)
    assert_allclose(
        np.exp(ctlit.fit(chain, data).params),
        ctlit.fit(ctlit.multistate([(0, 1), (1, 0)]), data).params,
        rtol=1e-5,
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 5, 6, 8])
def test_a_ridge_without_a_top_ends_on_the_bound(seed):
    result = ctlit.fit(
        ctlit.renewal(), ctlit.simulate(ctlit.renewal(), dict(lam=0.5, gamma=0.5, beta=-2, mu=-8), seed=seed)
    )
    assert result.converged and result.at_bound == ["lam"] and result.se.drop("lam").notna().all()


def test_firms_that_the_model_lacks_are_pointed_out():
    for symmetric in (False, True):
        with pytest.warns(ctlit.CtlitWarning, match="active3"):
            ctlit.fit(ctlit.entry_exit(2, 4, symmetric=symmetric), DATA)


def test_what_is_built_on_a_failed_fit_warns():
    failed = replace(BEST, converged=False)
    for job in (
        lambda: ctlit.wald_test(failed, {"lam": 1}),
        lambda: ctlit.counterfactual(failed, {"lam": 1}),
    ):
        with pytest.warns(ctlit.CtlitWarning, match="did not converge"):
            job()


@pytest.mark.parametrize(
    "job, words",
    [
        (lambda: ctlit.stationary([[0, 0], [0, 0]], {"a": 1}), "`initial` must be an array"),
        (lambda: ctlit.expmvd([[0]], None, 1, [1]), "`dQ` must be a sequence"),
        (lambda: ctlit.expmv([[0, 0], [0, 0]], 1, [[1], [1, 2]]), "`v` must be an array"),
        (lambda: ctlit.expmv([[-1e200, 1e200], [0, 0]], 1e200, [1, 0]), "too many to compute"),
        (lambda: ctlit.outcomes(GAME, TRUTH, initial=0, times="x"), "`times` must be an array"),
        (lambda: ctlit.read_panel(DATA, labels={"demand": [1, 2]}), "a dict of labels for each column"),
        (lambda: ctlit.lr_test(1, 2), "needs a `Fit`"),
        (lambda: ctlit.counterfactual(BEST, GAME), "another model as `model=`"),
        (lambda: ctlit.simulate(GAME, TRUTH, delta=3e9), "Check the unit of time"),
        (lambda: ctlit.simulate(ctlit.multistate([(1, 2)]), {"q_1_2": 1}), "stuck in state 1"),
        (
            lambda: ctlit.simulate(ctlit.multistate([(1, 2)]), {"q_1_2": 1}, initial=1),
            "a row number or a label",
        ),
    ],
)
def test_other_bad_arguments(job, words):
    with pytest.raises(ctlit.CtlitError, match=words):
        job()


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 5, 6, 8])
def test_a_ridge_without_a_top_or_a_bound_is_not_success(seed):
    data = ctlit.simulate(ctlit.renewal(), dict(lam=0.5, gamma=0.5, beta=-2, mu=-8), seed=seed)
    with pytest.warns(ctlit.CtlitWarning, match="lam ran off"):
        assert not ctlit.fit(ctlit.renewal(), data, bounds={"lam": (0, None)}).converged


def test_a_parameter_that_really_is_large_converges():
    game = replace(GAME, primitives=lambda t: GAME.primitives({**t, "theta_d": t["theta_d"] / 1e6}))
    result = ctlit.fit(game, DATA, bounds={"theta_d": (None, None)})
    assert result.converged
    assert_allclose(result.params["theta_d"], 1e6 * BEST.params["theta_d"], rtol=1e-4)


@pytest.mark.long
def test_a_likelihood_ratio_counts_only_what_is_identified():
    game = extended("extra", lambda t: GAME.primitives({**t, "theta_d": t["theta_d"] + t["extra"]}))
    full = ctlit.fit(game, DATA)
    assert "(fix 1 of these)" in full.summary()
    assert ctlit.lr_test(ctlit.fit(game, DATA, fixed={"extra": 0, "lam": 1}), full).df == 1


def test_a_game_with_its_own_intensity_is_asked_at_every_trial():
    asked = []

    class Watched(ctlit.Game):
        def intensity(self, theta, near):
            asked.append(theta)
            return ctlit.intensity_at(GAME, theta, near)

    game = Watched(
        GAME.states, GAME.successor, GAME.nature, GAME.primitives, GAME.params, GAME.rho, GAME.shocks
    )
    result = ctlit.fit(game, DATA)
    assert len(asked) >= result.evaluations
    assert_allclose(result.params, BEST.params, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_step_within_bounds_gets_all_the_gain_on_a_ridge(seed):
    rng = np.random.default_rng(seed)
    for n in rng.integers(2, 6, 25):
        axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
        H = axes * 10 ** rng.uniform(-9, 0, n) @ axes.T
        g = rng.normal(size=n) * 10 ** rng.uniform(-6, 1)
        low, high = -(10 ** rng.uniform(-3, 2, n)) * (rng.random(n) > 0.2), 10 ** rng.uniform(-3, 2, n)
        best = 0.0
        for sides in itertools.product([-1, 0, 1], repeat=n):  # every face of the box
            free = np.equal(sides, 0)
            s = np.select([np.less(sides, 0), ~free], [low, high])
            s[free] = np.linalg.solve(H[np.ix_(free, free)], (g - H @ s)[free])
            best = max(best, (g @ s - s @ H @ s / 2) * ((low <= s) & (s <= high)).all())
        s = best_step(H, g, (low, high))
        assert_allclose(np.clip(s, low, high), s, rtol=1e-12)
        assert g @ s - s @ H @ s / 2 >= best * (1 - 1e-7)
