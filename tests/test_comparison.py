"""The comparison principle, steady states, pumps and extreme exponents, and a slice of the judged sweep."""

import math

import numpy as np
import pytest
from conftest import assert_same_frames
from reference import finite_volumes
from reference.finite_volumes import Problem, Wall
from results import WET, Run
from verify import compare, sweep
from verify.ordinary_problems import ordinary

CENTRED = {"low": -0.5, "high": 0.5}
BUMP = "max(0, 1 - (x^2 + y^2) / 0.15^2)^(1 / m)"


@pytest.mark.parametrize("dimension, m, cells", [(1, 0.4, 100), (1, 4, 100), (2, 2, 40), (3, 1, 16)])
def test_the_reference_converges_to_barenblatt(dimension, m, cells):
    t0 = m * 0.25**2 / (2 * (m * dimension + 2))

    def barenblatt(time):
        radius = 0.25 * (time / t0) ** (1 / (m * dimension + 2))
        height = (0.25 / radius) ** dimension
        return lambda p: height * np.maximum(0, 1 - sum((x - 0.5) ** 2 for x in p) / radius**2) ** (1 / m)

    def error(count):
        exact = finite_volumes.cell_means(barenblatt(3 * t0), dimension, count)
        found = finite_volumes.solve(Problem(dimension, m, 2 * t0, barenblatt(t0)), count, 200)
        return np.abs(found - exact).sum() / exact.sum()

    coarse, fine = error(cells), error(2 * cells)
    assert fine < 0.6 * coarse and fine < 0.02


def test_the_reference_meets_exact_results_with_walls_and_sources():
    def mean(walls=(), **options):
        return finite_volumes.solve(Problem(1, 1, walls=list(walls), **options), 200).mean()

    drained = mean([Wall(0, False, lambda t: 0)], end=0.02, initial=lambda p: 1)
    assert 1 - drained == pytest.approx(2 * 0.3320573362 * math.sqrt(0.02), rel=2e-3)
    pumped = mean(
        [Wall(0, False, lambda t: -9, True), Wall(0, True, lambda t: 1)], end=0.8, initial=lambda p: p[0] ** 0.5
    )
    assert pumped == pytest.approx(2 / 3, rel=1e-3)
    fed = mean(
        end=1, initial=lambda p: 0, feeds=[(lambda p: 1, lambda t: t > 0.5)], switches=[0.5], reaction=lambda u: -u
    )
    assert fed == pytest.approx(1 - math.exp(-0.5), rel=1e-3)


@pytest.mark.parametrize("dimension, seeds", [(1, [1, 2, 3, 4]), (2, [2, 3, 19])])
@pytest.mark.slow
def test_slice_of_the_judged_sweep(tmp_path, dimension, seeds):
    verdicts = [compare.judge(seed, dimension, tmp_path, refine=dimension == 1) for seed in seeds]
    assert [verdict for verdict in verdicts if verdict.problems] == []


@pytest.mark.parametrize("m, floor", [(2.5, 1e-2), (0.3, 1e-6), (5, 1e-20)])
def test_a_background_stays_and_grows_no_front(run_bar, m, floor):
    history = run_bar(m, [40, 40], f"max({floor}, {BUMP})", 0.02, **CENTRED).history
    assert history["min_u"].min() >= 0.95 * floor and not history["front_nodes"].any()
    assert history["step"][-1] < 200 and history["max_u"].max() <= 1


def test_a_background_stays_among_obtuse_tetrahedra(run):
    settings = {"initial.u": "1e-4 + (x^2 + y^2 + z^2 < 0.1^2)", "mesh.refine": 0, "time.end": 2e-3, "time.steps": 20}
    history = run("barenblatt_ball", settings).history
    assert history["min_u"].min() >= 0.5e-4 and history["handed_mass"].sum() < 1e-3


def test_a_sink_lowers_a_background_at_its_own_rate(run_bar):
    result = run_bar(2, 40, "1e-3 + (x < 0.2)", 0.02, {"equation.source": "-30 * u"})
    assert result.history["min_u"].min() == pytest.approx(1e-3 * math.exp(-0.6), rel=0.02)


def test_a_river_rises_beside_a_wet_aquifer(run_bar):
    settings = {"equation.kappa": 5e-4, "boundary.left.value": 5}
    result = run_bar(1, 200, 1, 7 * 86400, settings, high=2000)
    assert result.summary["mass"] - 2000 == pytest.approx(146.88, rel=0.01)
    assert result[-1].u[1] == pytest.approx(4.49, rel=2e-3) and result.summary["min_u"] >= 0.999


def test_a_background_stays_under_steps_that_cross_many_cells(run_bar):
    result = run_bar(1, 200, 1e-6, 0.05, {"boundary.left.value": 1, "time.steps": 7})
    assert result.summary["min_u"] >= 0.9e-6 and result.summary["rejected_steps"] == 0


def test_a_drained_wall_floods_again(run_bar):
    result = run_bar(1.5, [40, 4], 0.1, 0.05, {"boundary.left.value": "t >= 0.03"})
    assert result.summary["mass"] == pytest.approx(0.2071, rel=5e-3) and (result[-1].state == WET).all()


def test_a_gaussian_with_a_large_m(run_bar):
    alone, ranked = (run_bar(5, [40, 40], "exp(-(x^2 + y^2) / 0.01)", 0.05, ranks=n, **CENTRED) for n in (1, 3))
    assert alone[-1].u.max() == pytest.approx(0.561, rel=0.01)
    assert alone.summary["steps"] < 120 and alone.summary["unconverged_steps"] == 0
    assert_same_frames(alone, ranked)


def test_a_narrow_gaussian_is_a_point_mass(run_bar):
    settings = {"equation.kappa": 2.53} | {f"boundary.{side}.value": 0 for side in range(1, 5)}
    result = run_bar(1, [62, 62], "0.37 / (0.01 * pi) * exp(-(x^2 + y^2) / 0.01)", 12, settings, low=-2.75, high=2.75)
    assert result[-1].u.max() == pytest.approx(math.sqrt(0.37 / (4 * math.pi * 2.53 * 12)), rel=5e-3)
    assert result.summary["steps"] < 450 and result.summary["unconverged_steps"] <= 2
    assert (np.diff(result.history["wet_nodes"]) >= 0).all()


def test_a_hole_beside_a_corner_closes(tmp_path):
    assert sweep.run_case(223, 2, tmp_path).problems == []
    history = Run(tmp_path / "output").history
    assert history["max_u"].max() <= 1.03 * history["max_u"][0]


def test_a_wall_wets_dry_tetrahedra(run, tmp_path):
    result = run(compare.write_case(ordinary(10, 3), tmp_path, 8))
    assert result.violations() == [] and result.history["max_u"].max() <= 1.03


def test_a_top_hat_does_not_overshoot_with_tiny_steps(run_bar):
    history = run_bar(1, 40, "x^2 < 0.04", 1.25e-5, {"time.steps": 200}, **CENTRED).history
    assert history["max_u"].max() <= 1 + 1e-9 and history["mass"][0] == pytest.approx(0.4, rel=1e-6)


@pytest.mark.parametrize("method", ["coupled", "fem"])
@pytest.mark.parametrize("steps", [None, 100])
def test_two_heads_reach_their_steady_state(run_bar, method, steps):
    settings = {"boundary.left.value": 9, "boundary.right.value": 1, "time.steps": steps, "scheme.method": method}
    result = run_bar(1, 100, 1, 1e3 if steps else 1e9, settings)
    assert result[-1].u == pytest.approx(np.sqrt(81 - 80 * result[-1].points[:, 0]), rel=1e-6)
    assert result.summary["steps"] < 350 and result.summary["unconverged_steps"] == 0
    assert result.summary["mass_drift"] <= 1e-10


@pytest.mark.parametrize("cells", [40, [20, 4], [40, 8]])
@pytest.mark.parametrize("middle", [1e6, 1e-6])
def test_a_steady_state_across_a_contrast(run_bar, cells, middle):
    inside = "(abs(x - 0.5) < 0.25)"
    settings = {"equation.kappa": f"{middle} * {inside} + 1 - {inside}", "boundary.1.value": 2, "boundary.2.value": 1}
    result = run_bar(1, cells, 1, 1e9, settings)
    resistance = np.interp(result[-1].points[:, 0], [0, 0.25, 0.75, 1], np.cumsum([0, 0.25, 0.5 / middle, 0.25]))
    assert result[-1].u == pytest.approx(np.sqrt(4 - 3 * resistance / resistance.max()), rel=2e-3)
    assert result.summary["steps"] < 500 and result.summary["unconverged_steps"] <= 5
    # The last steps are 1e15 times as long as diffusion takes across a cell, and the walls' flows have that rounding.
    assert result.summary["mass_drift"] <= 1e-8


@pytest.mark.parametrize("cells", [50, [25, 3]])
def test_an_overpumped_wall_acts_as_a_drain(run_bar, cells):
    settings = {"equation.kappa": 5e-4, "boundary.right.value": 10}
    pumped, drained = (
        run_bar(1, cells, 10, 1e8, settings | left, high=100)
        for left in ({"boundary.left.inflow": -1e-3}, {"boundary.left.value": 0})
    )
    assert pumped[-1].u == pytest.approx(drained[-1].u, abs=1e-6) and pumped.violations() == []
    assert pumped.summary["mass"] == pytest.approx(2000 / 3 * (1 if cells == 50 else 100), rel=4e-3)
    assert pumped.summary["steps"] <= 1.5 * drained.summary["steps"]


def test_a_dry_pump_wets_again_when_it_asks_for_less(run_bar):
    settings = {"boundary.left.inflow": "-3 + 2.75 * (t > 5)", "boundary.right.value": 1}
    result = run_bar(1, 40, 1, 30, settings | {"output.frames": 6})
    assert result[1].u[0] == 0 and result[-1].u[0] == pytest.approx(math.sqrt(0.5), rel=1e-5)


@pytest.mark.parametrize("m", [0.01, 0.03, 0.1])
@pytest.mark.parametrize("cells, steps", [(50, None), (50, 80), ([50, 3], None)])
def test_a_small_m_is_nearly_linear_diffusion(run_bar, m, cells, steps):
    result = run_bar(m, cells, 0, 0.02, {"boundary.left.value": 1, "time.steps": steps})
    reference = finite_volumes.solve(Problem(1, m, 0.02, lambda p: 0, walls=[Wall(0, False, lambda t: 1)]), 200)
    assert result.summary["mass"] == pytest.approx(reference.mean(), rel=0.01)
    assert result.summary["unconverged_steps"] == 0 and result.violations() == []


@pytest.mark.parametrize("m", [20, 50, 100])
@pytest.mark.parametrize("steps", [None, 100])
def test_a_hump_collapses_to_a_mesa(run_bar, m, steps):
    result = run_bar(m, 100, "2 * exp(-4 * x^2)", 1, {"time.steps": steps}, low=-2, high=2)
    mass, last = result.summary["mass"], result[-1]
    assert mass == pytest.approx(math.sqrt(math.pi), rel=1e-4) and result.violations() == []
    # The peak of the Barenblatt solution of this mass at t = 1.
    shape = math.sqrt(math.pi) * math.gamma(1 + 1 / m) / math.gamma(1.5 + 1 / m)
    assert last.u.max() == pytest.approx((mass / shape * math.sqrt(m / (2 * m + 4))) ** (2 / (m + 2)), rel=3e-3)


@pytest.mark.parametrize("m", [40, 100])
def test_a_tumour_wave_does_not_ring_under_fixed_steps(run_bar, m):
    wave = "1 - exp(sqrt(m / (m + 1)) * (x - sqrt(m / (m + 1)) * t))"
    settings = {"equation.kappa": m, "equation.source": "u * (1 - u^m)", "initial.u_pow_m": wave, "time.steps": 200}
    result = run_bar(m, 200, 0, 5, settings | {"output.frames": 20}, low=-14.03, high=6)
    speed = math.sqrt(m / (m + 1))
    assert result.summary["mass"] - result.history["mass"][0] == pytest.approx(5 * speed, rel=0.02)
    assert result.history["max_u"].max() <= 1 + 1e-6
    for frame in map(result.__getitem__, range(len(result))):
        exact = np.maximum(0, 1 - np.exp(speed * (frame.points[:, 0] - speed * frame.time)))
        assert np.abs(frame.u**m - exact).max() < 0.02


def test_a_narrow_sink_that_asks_for_more_than_can_flow_to_it_takes_what_does(run_bar):
    pump = "-0.2 * ((x - 51.2)^2 + (y - 52.9)^2 < 0.25) / (pi * 0.25)"
    aquifer = {"equation.kappa": 5e-4}
    sink = run_bar(1, [20, 20], 5, 1e6, aquifer | {"equation.source": pump}, high=100)
    well = run_bar(1, [20, 20], 5, 1e6, aquifer | {"wells.a.at": [51.2, 52.9], "wells.a.rate": -0.2}, high=100)
    assert sink.violations() == [] and sink.history["max_u"].max() <= 5.001
    assert sink.history["net_source"][-1] == pytest.approx(well.history["net_source"][-1], rel=1e-3)


@pytest.mark.parametrize(
    "m, rain, end, mass, steps",
    [
        # u^m is under the least number at the start, and then all along.
        (20, "2.4 * t / 0.027", 0.027, 0.0324, None),
        (100, 0.5, 1, 0.5, None),
        (100, 1e-4, 1, 1e-4, None),
        (100, 1e-4, 1, 1e-4, 20),
        (8, 1e-40, 1, 1e-40, None),
    ],
)
@pytest.mark.parametrize("method", ["coupled", "monotone"])
def test_rain_too_fine_for_u_to_the_m_is_not_lost(run_bar, m, rain, end, mass, steps, method):
    settings = {"equation.source": rain, "time.steps": steps, "scheme.method": method}
    assert run_bar(m, 64, 0, end, settings)[-1].u == pytest.approx(mass, rel=1e-9, abs=0)


def test_a_loss_takes_no_more_of_such_rain_than_it_asks_for(run_bar):
    result = run_bar(80, 100, 0, 0.023, {"sources.rain": 0.27, "sources.loss": -0.17, "time.steps": 20})
    assert result[-1].u == pytest.approx(0.0023, rel=1e-9)
    assert [result.flows[name][-1] for name in ("rain", "loss")] == pytest.approx([0.27 * 0.023, -0.17 * 0.023])


@pytest.mark.parametrize("rates", [[1e-3], [1e-3, 1e-2], [1e-9, 1]], ids=str)
@pytest.mark.parametrize("cells", [[20], [10, 10]], ids=str)
def test_a_well_too_weak_for_u_to_the_m_delivers(run_bar, rates, cells):
    settings = {"time.steps": 20}
    for name, rate, x in zip("ab", rates, [0.8, 0.2]):
        settings |= {f"wells.{name}.at": [x] * len(cells), f"wells.{name}.rate": f"{rate} * (t < 0.1)"}
    result = run_bar(79, cells, 0, 0.2, settings)
    assert result.summary["mass"] == pytest.approx(0.1 * sum(rates), rel=1e-9) and result.violations() == []
    # Nothing flows at so low a u, so it all stays at the well's node.
    at_well = np.linalg.norm(result[-1].points[:, : len(cells)] - 0.8, axis=1) < 1e-9
    assert result[-1].u[at_well] == pytest.approx(0.1 * rates[0] * np.prod(cells), rel=1e-3, abs=0)


def test_a_front_in_the_faint_tail_of_a_source_is_tracked(run_bar):
    source = {"equation.source": "6 * exp(-1000 * (x - 0.5)^2)"}
    result, fine = run_bar(20, 60, 0, 1, source), run_bar(20, 1200, 0, 1, source | {"scheme.method": "monotone"})
    assert result.summary["tracked_share"] == 1 and result.violations() == []
    assert result.summary["mass"] == pytest.approx(6 * math.sqrt(math.pi / 1000), rel=1e-6)
    # A tenth of a cell.
    assert result[-1].front.points[:, 0].max() == pytest.approx(fine[-1].points[fine[-1].u > 0.4, 0].max(), abs=1 / 600)


def test_such_a_tail_is_the_same_on_any_ranks(run_bar):
    source = {"equation.source": "20 * exp(-200 * ((x - 0.48)^2 + (y - 0.53)^2))", "time.steps": 10}
    alone, shared = (run_bar(30, [24, 24], 0, 0.05, source, ranks=ranks) for ranks in (1, 3))
    assert alone.summary["mass"] == pytest.approx(math.pi / 200, rel=1e-4) and alone.violations() == []
    assert_same_frames(alone, shared)


def test_a_faint_drizzle_beside_a_well_stays_where_it_falls(run_bar):
    settings = {"equation.source": "1e-8 * (1 + x / 10)", "wells.a.at": [0.2], "wells.a.rate": 0.05}
    last = run_bar(79, 40, 0, 1, settings)[-1]
    far = last.points[:, 0] > 0.6
    assert last.u[far] == pytest.approx(1e-8 * (1 + last.points[far, 0] / 10), rel=2e-3, abs=0)


def test_a_wall_value_that_overflows_is_refused(failure):
    assert "other units" in failure("waiting_time", {"equation.m": 100, "boundary.left.value": 1e4})
