"""The plain route gives what the compiled one does, is taken when Numba fails, and no stale code runs."""

import copy
import inspect
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from dense_filter import random_case
from numpy.testing import assert_allclose, assert_array_equal
from support import TRUTH, random_game, run_python

import ctlit
from ctlit.estimating.likelihood import likelihood_of
from ctlit.numerics import (
    batch_kernels,
    elimination,
    linear_systems,
    logit_kernels,
    series_kernels,
    sweep_kernels,
    transitions,
)
from ctlit.numerics.compiler import is_compiling
from ctlit.solving.large_games import NOWHERE, links_of

pytestmark = pytest.mark.skipif(not is_compiling(), reason="there is no compiled route to compare with")
TWINS = {
    name: (f, getattr(module, "plain_" + name))
    for module in (series_kernels, linear_systems, sweep_kernels, logit_kernels, batch_kernels, elimination)
    for name, f in vars(module).items()
    if inspect.isfunction(f) and hasattr(f, "__wrapped__") and f.__module__ == module.__name__
}


@pytest.fixture(autouse=True)
def even_small_jobs_are_compiled(monkeypatch):
    monkeypatch.setattr("ctlit.numerics.compiler.PLAIN_JOBS", 0)


def agree(name, *arguments, rtol=1e-12, atol=0.0, ignore=()):
    """Run both twins on copies, and compare what they return and write. Returns the compiled one's copies."""
    ours, theirs = copy.deepcopy(arguments), copy.deepcopy(arguments)
    machine_code, plain = TWINS[name]
    returned = machine_code(*ours), plain(*theirs)
    pairs = [pair for n, pair in enumerate(zip(ours, theirs)) if n not in ignore]
    for a, b in [returned, *pairs]:
        if isinstance(a, np.random.Generator):
            assert a.bit_generator.state == b.bit_generator.state
        elif isinstance(a, tuple):
            for x, y in zip(a, b):
                assert_allclose(y, x, rtol, atol)
        elif a is not None:
            assert_allclose(b, a, rtol, atol)
    return ours


def csr(matrix):
    matrix = sp.csr_array(matrix)
    return series_kernels.unsigned(matrix.indptr), series_kernels.unsigned(matrix.indices), matrix.data


def stochastic(rng, size=12):
    weights = rng.random((size, size)) * (rng.random((size, size)) < 0.2) + np.roll(np.eye(size), 1, axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


def test_every_kernel_is_compared_below():
    source = Path(__file__).read_text(encoding="utf-8")
    assert (
        len(TWINS) == 37 and [name for name in TWINS if not re.search(rf'agree\(\s*"{name}"', source)] == []
    )


@pytest.mark.parametrize("mu", [0.0, 1e-8, 3.0, 900.0])
def test_whole_columns(mu):
    rng = np.random.default_rng(0)
    matrix, v = csr(stochastic(rng)), rng.random((12, 11))
    v[:, 8], v[:, 9], v[:, 10] = 0.0, 1e200 * v[:, 9], np.eye(12)[0]
    agree("product", matrix, rng.random((12, 8)), np.zeros((12, 8)), (0,))
    room, out = np.zeros((3, 12, 8)), np.zeros(v.shape)
    for first in (0, 8):
        agree("sum_series", matrix, mu, v, first, room, out, 1e-14, (0,), np.zeros(4), 10**4, ignore=[4])
    series_kernels.sum_series(matrix, mu, v, 0, room, out, 1e-14, (0,), np.zeros(4), 10**4)
    in_pieces, cursor = np.zeros(v.shape), np.zeros(4)
    while not series_kernels.sum_series(matrix, mu, v, 0, room, in_pieces, 1e-14, (0,), cursor, 3):
        pass
    assert_array_equal(in_pieces, out)


@pytest.mark.parametrize("longest", [5.0, 800.0])
def test_cells_forward_and_back(longest):
    rng, n = np.random.default_rng(1), 30
    Sigma, mu = stochastic(rng), np.geomspace(longest, 1e-3, n)
    first, weight = np.zeros(n, np.int64), np.zeros(n)
    series_kernels.open_cells(mu, first, weight)
    history = np.zeros((1200, 12, 8))
    history[0] = np.eye(12, 8)
    cells = (
        series_kernels.unsigned(rng.integers(4, size=n)),
        series_kernels.unsigned(rng.integers(3, size=n)),
        mu,
    )
    progress = first, np.full(n, -1), weight, np.zeros(n)
    matrix, transpose = csr(Sigma), csr(Sigma.T)
    arrival, departure = (
        agree("steps_from", *graph[:2], sources, np.zeros(12, np.uint16))[3]
        for graph, sources in [(transpose, series_kernels.unsigned(range(8))), (matrix, cells[0])]
    )
    assert arrival.any() and departure.any()
    rest = 0, arrival, cells, progress, 1e-13, (0,)
    agree("sweep_forward", matrix, history[:3], *rest)  # runs out
    _, history, _, _, _, progress, *_ = agree("sweep_forward", matrix, history, *rest)
    last = progress[1]
    reach = np.maximum.accumulate(last[::-1])[::-1].copy()
    rest = cells, progress, reach, 1 / progress[3], np.zeros((2, 12, 8)), np.zeros(len(transpose[2])), (0,)
    powers = history[: last.max() + 1]
    # The compiled twin leaves out the rows of the adjoint that nothing reads.
    assert agree("sweep_back", transpose, powers, 0, (arrival, departure), *rest, ignore=[8])[9].any()


def test_many_linear_systems():
    rng, size = np.random.default_rng(2), 5
    bases = np.zeros((3, size, 9)), np.zeros((3, size, size)), np.zeros((3, size, 2)), np.zeros((3, size))
    A, x, used = np.eye(9) + 0.1 * rng.normal(size=(9, 9)), rng.normal(size=(3, 9)), np.full(3, -1)
    for n in range(size):
        bases, _, x, _, used = agree(
            "arnoldi_each", bases, n, x, np.array([9.0, 0.5, 0.1]), used, rtol=1e-10, atol=1e-14
        )
        x = x @ A
    assert used[0] == 0 < used[1] < used[2]
    assert agree("combine_each", bases, used, np.zeros((3, 9)), ignore=[0])[2][1:].all()


def test_many_bases_stay_orthonormal():
    vectors = np.random.default_rng(3).normal(size=(3, 5, 9))
    vectors[2, 4] = vectors[2, 0] - vectors[2, 3]  # nothing new
    basis, h = vectors.copy(), np.zeros((5, 3, 5))
    for n in range(5):
        basis, _, h[n] = agree("extend_each", basis, n, h[n], atol=1e-14)
    assert_allclose(basis[:2] @ basis[:2].mT, [np.eye(5)] * 2, atol=1e-15)
    assert_allclose(h.transpose(1, 0, 2) @ basis, vectors, atol=1e-14)
    assert not basis[2, 4].any()


def test_many_chains():
    rng = np.random.default_rng(3)
    ends = tuple(series_kernels.unsigned(rng.integers(6, size=(2, 20))))
    agree("forward_each", ends, rng.random((20, 11)) / 20, rng.random(9), rng.random((6, 11)))
    agree("stationary_each", rng.random((6, 6, 11)), np.ones((6, 11)))


def test_many_exponentials():
    rng, n = np.random.default_rng(3), 60
    start, destination, _ = csr(stochastic(rng) * (1 - np.eye(12)))
    rates = rng.random((3, len(destination))) * [[1e-3], [1], [9]]
    rates[1, : start[1]] = 0.0  # so that some entries are zero
    block, column = np.divmod(np.sort(rng.integers(36, size=n)), 12)
    tasks = transitions.tasks_for(block, np.arange(n) % 4, column, rng.uniform(0.1, 2, n), 12)
    eta, room = 1.1 * np.add.reduceat(rates, start[:-1], axis=1).max(axis=1), np.zeros((800, 12, 8))
    rest = rng.random(n), 1e-14, room, np.zeros(n), np.zeros(rates.shape), (0,)
    p = agree(
        "series_each", (start, destination), rates, eta, tasks, *rest, rtol=1e-9, atol=1e-11, ignore=[6]
    )[7]
    assert (p == 0).any() and 0 < p[p > 0].min() < 1e-6


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_the_filter(seed):
    seen, _, data, _ = random_case(seed)
    trellis, rng = likelihood_of(seen, data).filter.trellis, np.random.default_rng(seed)
    log_p = np.log(rng.random(trellis.entry.max() + 1))
    log_p[::11] = -np.inf
    nodes = np.zeros(trellis.node_start[-1])
    for counts in (np.zeros(0), rng.random(len(trellis.record_start) - 1)):
        outputs = np.zeros(len(trellis.step)), nodes, nodes.copy(), np.zeros(len(log_p))
        expected = agree("run_filter", trellis, log_p, counts, *outputs, rtol=1e-11, atol=1e-13)[-1]
    assert expected.any()


def test_a_row_that_cannot_be_reached_is_far():
    steps = agree(
        "steps_from", *csr(np.eye(4, k=1))[:2], series_kernels.unsigned([1, 1]), np.zeros(4, np.uint16)
    )[3]
    assert steps.tolist() == [series_kernels.FAR, 0, 1, 2]


@pytest.mark.long
def test_a_history_in_stretches_without_numba():
    code = f"""
import ctlit
game = ctlit.entry_exit(3, 4)
data = ctlit.simulate(game, {TRUTH}, periods=50, seed=0)
whole = ctlit.score(game, {TRUTH}, data)
ctlit.numerics.transitions.HISTORY_BYTES = 1
print(abs(ctlit.score(game, {TRUTH}, data) / whole - 1).max())
"""
    assert float(run_python(code, NUMBA_DISABLE_JIT="1")) < 1e-9


@pytest.mark.parametrize("limit", [25, 10**6])
def test_jumps(limit):
    rng = np.random.default_rng(2)
    rates = stochastic(rng) * (1 - np.eye(12))
    start, column, rate = csr(rates)
    rate[3] = rate[start[11] :] = 0.0  # an edge that is closed, and a state that absorbs
    exits = sp.csr_array((rate, column, start), (12, 12)).sum(axis=1)
    times, seen = rng.random((20, 9)).cumsum(axis=1), np.zeros((20, 9), np.int64)
    log, cursor = np.zeros((40, 3)), np.array([0, 1, 0, times[0, 0]])
    done = agree("walk", (start, column, rate), exits, times, seen, rng, limit, log, cursor, rtol=0)
    assert done[3].any()


@pytest.mark.parametrize("seed", [0, 1, 2, 3, (4, 3, True), (5, 2, False), (9, 1, False)])
def test_sums_over_edges_and_the_preconditioner(seed):
    if isinstance(seed, tuple):  # one column of values, fewer than eight, and more
        firms, levels, symmetric = seed
        game, theta = ctlit.entry_exit(firms, levels, symmetric=symmetric), TRUTH
    else:
        game, theta = random_game(seed)
    point = ctlit.solve(game, theta).point
    layout, rate, V = point.problem.layout, point.rates, point.V
    graph, rng = layout.jumps.graph, np.random.default_rng(3)
    x, out = rng.normal(size=(2, *V.shape))
    response, z = layout.response(point.behaviour.slopes()), rng.normal(size=layout.n_hazards)
    operands = graph, (layout.jumps.edges.source, layout.jumps.edges.count), rate, V, 0.1 + 0 * V, z
    agree("induce", *response, x.ravel(), z, atol=1e-13)
    agree("pull_induce", *response, z, -1.0, out.ravel(), atol=1e-13)
    agree("rival_flow", graph, rate, V, out, atol=1e-13)
    agree("apply", *operands, x, out, atol=1e-13)
    agree("apply_transpose", *operands, x, out, atol=1e-13)
    agree("add_means", np.array([0, 2, len(x)]), x[:2].copy(), x, out, atol=1e-15)
    for transpose in (False, True):
        for inverse in rng.uniform(0.5, 1, (2, *V.shape)) / (0.1 + point.exits):
            agree("precondition", layout.jumps.edges.sweep(rate, transpose), inverse, x, atol=1e-13)


@pytest.mark.parametrize("transpose", [False, True])
def test_steps_of_gmres_in_one_call(transpose):
    point = ctlit.solve(ctlit.entry_exit(3, 3), TRUTH).point
    layout, rho = point.problem.layout, np.full(point.V.shape, 0.05)
    parts = point.behaviour.slopes(), point.V, rho, 1 / (rho + point.exits), np.ones((1, 3)), transpose
    system = layout.jumps.system(layout, point.rates, *parts)
    basis, R, turns, g = np.zeros((7, point.V.size)), np.zeros((7, 7)), np.zeros((6, 2)), np.zeros(7)
    basis[0] = np.random.default_rng(0).normal(size=point.V.size)
    linear_systems.arnoldi(basis, 0, R, turns, g)
    done = agree("krylov_steps", system, basis, 0, 6, R, turns, g, 0.0, rtol=1e-9, atol=1e-12, ignore=[0])
    assert_allclose(done[1] @ done[1].T, np.eye(7), atol=1e-10)


def random_links(rng, K, width):
    """Three moves, of which the last is of everyone, and some that cannot be made."""
    target = series_kernels.unsigned(rng.integers(K * width, size=(3, K, width)))
    target[2] -= target[2] % width
    target[0, :, 0] = target[2, :, 1:] = target[2, ::5] = NOWHERE
    count, landing = (rng.integers(n, size=(K, width), dtype=np.uint8) for n in (4, width))
    return links_of(target, count, landing[None])


@pytest.mark.parametrize("width", [8, 16])
def test_sweeps_over_a_table(width):
    rng, K, lanes = np.random.default_rng(5), 20, (0,) * (width // 8)
    links, V = random_links(rng, K, width), rng.random((K, width))
    given = (
        rng.random((2, 12, width)),
        rng.random((1, 12)),
        rng.normal(size=(12, width)),
        rng.random((12, width)) < 0.8,
        rng.random(12),
    )
    kept = np.ones(len(links.move), np.float32), *np.zeros((2, K, width), np.float32)
    assert agree("table_gains", links, 5, V, np.zeros((2, 12, width)))[3].any()
    rates = agree("residual", links, 5, given, 1, 1 + rng.random(width), V, kept, lanes, rtol=1e-6)[6][0]
    inverse, b, *x = rng.random((4, K, width), np.float32)
    for old in (0, 1):
        agree("sweep", links, 4, 15, rates, inverse / 50, b, np.array(x), old, lanes, rtol=1e-5)


@pytest.mark.parametrize("n_own", [0, 1])
def test_a_table_as_a_matrix(n_own):
    rng, K, C = np.random.default_rng(6), 12, 8
    links = random_links(rng, K, C)
    rows, source = (links, 2, 11), series_kernels.unsigned(rng.integers(30, size=len(links.move)))
    rates, (x, y, out) = rng.random(len(source)), rng.normal(size=(3, K, C))
    agree("table_exits", *rows, rates, out, (0,), atol=1e-12)
    agree("table_flow", *rows, rates, n_own, x, out, (0,), atol=1e-12)
    response = rng.normal(size=(1 + n_own, len(rates))), rng.normal(size=(K, C))
    agree("table_product", *rows, rates, response, x, out, (0,), atol=1e-12)
    agree("table_transpose", *rows, rates, response, y, out, (0,), atol=1e-12)
    agree("table_stakes", *rows, source, n_own, y, x, np.zeros(30), (0,), atol=1e-12)
    agree("sweep_transpose", *rows, rates, rng.random((K, C)) / 30, x, y, (0,), atol=1e-12)


def test_logit_shares_in_the_tails_and_at_ties():
    rng = np.random.default_rng(7)
    v = rng.normal(size=(4, 700)) * 10.0 ** rng.uniform(-12, 2.3, 700)
    v[1:][rng.random((3, 700)) < 0.3] = -np.inf
    v[:, :3] = np.transpose([[1, 1, 1, 0], [0, -745.0, -800, -1e300], [0, -720, -np.inf, -np.inf]])
    agree("logit_shares", v, np.zeros(700), np.zeros(v.shape), rtol=2e-13, atol=1e-320)
    wild = np.array([[0, 0, -np.inf], [np.nan, np.inf, -np.inf]])
    assert np.isnan(
        logit_kernels.logit_shares(wild, log_sum := np.zeros(3), np.zeros((2, 3))) or log_sum
    ).all()


def test_prices():
    firms = np.random.default_rng(8).integers(12, size=(7, 200)) * (
        np.random.default_rng(9).random((7, 200)) < 0.5
    )
    agree("bertrand", np.arange(7.0) - 5, 1.0 * firms, np.ones(firms.shape))


@pytest.mark.parametrize("systems", [1, 9])
def test_sparse_factors(systems):
    rng = np.random.default_rng(9)
    row, column = np.nonzero((rng.random((25, 25)) < 0.1) | np.eye(25, dtype=bool))
    pivots, place = elimination.plan_elimination(row, column, 25, 1e5)
    entries = np.zeros((len(pivots.other), systems))
    entries[place] = rng.normal(size=(len(place), systems)) + 9 * (row == column)[:, None]
    factors = agree("factor", pivots, entries, atol=1e-15)[1]
    for transpose in (False, True):
        agree("substitute", pivots, factors, transpose, rng.normal(size=(25, systems)), atol=1e-15)


def test_the_bookkeeping_of_gmres():
    basis = np.random.default_rng(4).normal(size=(6, 20))
    R, turns, g = np.zeros((6, 6)), np.zeros((5, 2)), np.zeros(6)
    for n in range(6):
        basis, _, R, turns, g = agree("arnoldi", basis, n, R, turns, g, atol=1e-14)
    agree("combine", basis, 5, R, g, np.ones(20), atol=1e-14)


@pytest.mark.parametrize("size, width, tilt", [(1, 0, 1.0), (30, 1, 1e-40), (30, 4, 1.0), (5, 4, 1e30)])
def test_elimination(size, width, tilt):
    band = np.random.default_rng(5).random((size, 2 * width + 1))
    band[:, width + 1 :] *= tilt
    agree("eliminate", band, np.zeros(size), np.zeros(size, np.int32))


ANALYSIS = """
import json, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import ctlit
    game = ctlit.entry_exit(3, 4)
    data = ctlit.simulate(game, dict(theta_ec=-2, theta_rn=-0.5, theta_d=2, lam=1, gamma=0.3), 5, 80, seed=0)
    result = ctlit.fit(game, data)
    numbers = [result.loglik, *result.params, *result.se]
from ctlit.numerics.compiler import is_compiling
said = [str(warning.message) for warning in caught if warning.category is ctlit.CtlitWarning]
print(json.dumps(dict(data=data.to_numpy().tolist(), numbers=numbers, said=said, compiled=is_compiling())))
"""
FAILURES = {
    "absent": "import sys; sys.modules['numba'] = None",
    "moved, seen on import": "import numba.extending; del numba.extending.models",
    "moved, seen on compiling": "import llvmlite.ir; del llvmlite.ir.IRBuilder.shuffle_vector",
}


@pytest.fixture(scope="module")
def by_machine_code():
    return json.loads(run_python(ANALYSIS))


@pytest.mark.long
@pytest.mark.parametrize("failure", ["switched off", *FAILURES])
def test_a_whole_fit_without_numba(failure, by_machine_code, tmp_path):
    if failure == "switched off":
        found = json.loads(run_python(ANALYSIS, NUMBA_DISABLE_JIT="1"))
        assert found["said"] == []
    else:
        found = json.loads(run_python(FAILURES[failure] + ANALYSIS, NUMBA_CACHE_DIR=str(tmp_path)))
        assert len(found["said"]) == 1 and "plain NumPy" in found["said"][0]
    assert by_machine_code["compiled"] and not found["compiled"]
    assert_array_equal(found["data"], by_machine_code["data"])
    assert_allclose(found["numbers"], by_machine_code["numbers"], rtol=1e-7)


@pytest.mark.long
def test_kept_machine_code_runs_without_the_compiler():
    code = ANALYSIS + "import sys; print('numba.np.linalg' in sys.modules, __import__('gc').isenabled())"
    first, second = run_python(code).splitlines(), run_python(code).splitlines()
    assert second == [first[0], "False True"]


@pytest.mark.long
def test_importing_compiles_nothing():
    code = """
import gc, ctlit, numba.extending
ours = [f for f in gc.get_objects() if numba.extending.is_jitted(f) and f.__module__.startswith("ctlit")]
print(len(ours) > 15, [f for f in ours if f.signatures])
"""
    assert run_python(code).strip() == "True []"


@pytest.mark.long
def test_a_change_to_lanes_alone_is_compiled_afresh(tmp_path):
    package = tmp_path / "ctlit"
    shutil.copytree(Path(ctlit.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    code = f"""
import numpy as np
from {series_kernels.__name__} import product, unsigned
out = np.zeros((1, 8))
product((unsigned([0, 1]), unsigned([0]), np.array([2.0])), np.full((1, 8), 3.0), out, (0,))
print(out[0, 0])
"""

    def run():
        printed = run_python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"), NUMBA_DEBUG_CACHE="1")
        return float(printed.split()[-1]), "data loaded" in printed, len(list(tmp_path.rglob("*.nbc")))

    assert run() == (6.0, False, 1)
    assert run() == (6.0, True, 1)
    lanes = next(package.rglob("lanes.py"))
    before = lanes.stat()
    lanes.write_bytes(lanes.read_bytes().replace(b"builder.fmul(every,", b"builder.fadd(every,"))
    os.utime(lanes, (before.st_atime, before.st_mtime + 10))  # or Python itself could miss so quick an edit
    assert run() == (5.0, False, 1)
