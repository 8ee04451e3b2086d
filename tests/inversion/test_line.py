"""The inversion of a whole line, on curves from disba averaged over each pick's stretch."""

import dask
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import dispdask as dd
from dispdask.inversion.boreholes import boreholes_of
from dispdask.inversion.given import as_curves
from dispdask.inversion.line import answers
from dispdask.inversion.line.observed import Observed
from dispdask.inversion.line.search import fit_piece
from dispdask.inversion.line.steps import pieces
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.ties import find_ties
from dispdask.kernels.layered import Earth
from dispdask.kernels.threads import one_blas_thread
from testbed import sections
from testbed.field import process
from testbed.profiles import curves_of, earth_of, line_curves, true_average
from testbed.wavefield import apparent_velocity

FREQUENCY = np.geomspace(6, 50, 16)


def on_rock(depth, soil=200.0):
    return earth_of([depth], [soil, 650], density=np.array([1850, 2100]))


def valley(x):
    return 7 + 6 * np.exp(-(((x - 44) / 16) ** 2))


def point(earth, **options):
    return dd.invert(curves_of([earth], wavelengths=(3, 90), frequency=FREQUENCY), scheme="line", **options)


@pytest.fixture(scope="module")
def line():
    curves = line_curves(lambda x: on_rock(valley(x)), 4.0 * np.arange(23), FREQUENCY)
    curves["verdict"][15], curves["reason"][15] = "unusable", "no ridge"
    return curves, dd.invert(curves)


def test_a_valley_is_recovered_with_honest_errors(line):
    _, section = line
    rock = valley(section["position"].values)
    vs30 = [true_average(on_rock(depth), 30) for depth in rock]
    np.testing.assert_allclose(section["bedrock"], rock, rtol=0.1)
    np.testing.assert_allclose(section["vs30"], vs30, rtol=0.05)
    assert (abs(section["bedrock"] - rock) < 2 * section["bedrock_std"]).all()
    assert (section["bedrock_std"] / rock).median() < 0.2
    np.testing.assert_allclose(section["site_period"], 4 * rock / 200, rtol=0.1)


def test_a_line_has_the_same_variables_as_a_window(line):
    curves, section = line
    alone = dd.invert(curves.isel(position=[0]), scheme="windows", smoothing=8)
    assert section.variables.keys() == alone.variables.keys() >= {"layer", "vs", "bedrock"}


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_piece_is_fitted_on_one_thread_and_the_users_setting_comes_back(monkeypatch):
    seen = set()

    def noting(*arguments):
        seen.update(blas_threads())
        return fit_piece(*arguments)

    monkeypatch.setattr(answers, "fit_piece", noting)
    with threadpool_limits(2, "blas"):
        point(on_rock(8))
        assert seen == {1} and blas_threads() == {2}


def test_pieces_that_overlap_in_time_keep_one_thread_until_the_last_ends():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_the_site_table_agrees_with_the_layers(line):
    curves, section = line
    np.testing.assert_allclose(dd.time_averaged_vs(section, 30)["vs"], section["vs30"], rtol=1e-5)
    assert (abs(section["top"] - section["bedrock"]).min("layer") < 1e-4).all()
    assert (section["top"].diff("layer") > 0).all() and not section["resolved"][:, -1].any()
    assert abs(section["fitted_velocity"] / curves["phase_velocity"] - 1).median() < 0.01


def test_an_unusable_window_takes_its_profile_from_the_stretches_over_it(line):
    window = line[1].isel(position=15)
    assert window["fitted"] and window["misfit"].isnull() and window["fitted_velocity"].isnull().all()
    assert "no ridge; the profile is from the picks around it" in window["fit_reason"].item()


@pytest.mark.slow
def test_modelling_the_stretches_undoes_their_blur(line):
    curves, section = line
    blurred = dd.invert(curves.drop_vars(["stretch_start", "stretch_end"]))
    errors = [abs(s["bedrock"].sel(position=44) - valley(44)) for s in (section, blurred)]
    assert errors[0] < errors[1]


@pytest.mark.slow
def test_pieces_leave_no_seam_and_keep_a_step_lazily_too():
    earths = [on_rock(8, soil=170 if index < 30 else 240) for index in range(50)]
    curves = curves_of(earths, wavelengths=(3, 70), frequency=FREQUENCY, rng=np.random.default_rng(0))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = dd.invert(curves.chunk(position=7), scheme="line")
    section = dd.invert(curves, scheme="line")
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), section)
    top = dd.time_averaged_vs(section, 5)["vs"].values
    np.testing.assert_allclose(top, [earth.vs[0] for earth in earths], rtol=0.04)
    np.testing.assert_allclose(section["bedrock"], 8, rtol=0.22)
    assert np.abs(np.delete(np.diff(np.log(top)), 29)).max() < 0.015


@pytest.mark.parametrize("odd", [False, True])
def test_a_growing_line_keeps_its_earlier_pieces(odd):
    short, long = (list(pieces(4.0 * np.arange(count), odd)) for count in (150, 400))
    assert short[:-1] == long[: len(short) - 1]
    assert [row for span in long for row in span.own] == list(range(400))
    assert max(len(span.around) for span in long) < 48


def test_soil_that_only_stiffens_has_no_bedrock():
    top = np.r_[0, np.geomspace(1, 60, 14)]
    window = point(earth_of(np.diff(top), 150 * (1.5 + top) ** 0.28)).isel(position=0)
    assert window["bedrock"].isnull() and window["site_period"].isnull() and window["bedrock_chance"] < 0.3
    assert 10 < window["bedrock_deeper_than"] <= window["resolved_depth"]


def test_a_threshold_puts_bedrock_where_vs_reaches_it():
    earth = earth_of([4, 10], [170, 300, 700])
    assert point(earth)["bedrock"].item() == pytest.approx(14, rel=0.2)
    assert point(earth, bedrock_vs=230)["bedrock"].item() == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("scheme", ["line", "windows"])
def test_a_shallow_curve_gives_a_range_of_vs30_and_no_class(scheme):
    earth = earth_of([3, 9], [170, 230, 800])
    window = dd.invert(curves_of([earth], wavelengths=(2, 12)), scheme=scheme).isel(position=0)
    assert window["vs30_guessed"] and window["ec8_class"] == "" and window["asce_chance_d"].isnull()
    assert window["vs30_low"] < true_average(earth, 30) < window["vs30_high"]
    assert window["bedrock"].isnull()


def test_an_unknown_water_table_is_covered_by_the_error():
    wet = Earth(
        np.array([2.0, 8, 0]), np.array([170.0, 220, 650]), np.array([320.0, 1500, 1600]), np.full(3, 1900.0)
    )
    told, untold = point(wet, water_table=2), point(wet)
    assert told["bedrock"].item() == pytest.approx(10, rel=0.12)
    assert abs(untold["bedrock"] - 10) < 2 * untold["bedrock_std"]
    assert abs(untold["vs30"] - true_average(wet, 30)) < 2 * untold["vs30_std"]


def test_a_true_higher_mode_is_used_and_a_mislabelled_one_is_not():
    curves = curves_of([earth_of([3, 6], [150, 230, 400])], modes=3)
    true = dd.invert(curves.isel(mode=[0, 1]), scheme="line")
    wrong = dd.invert(curves.isel(mode=[0, 2]).assign_coords(mode=[0, 1]), scheme="line")
    xr.testing.assert_allclose(true["fitted_velocity"], curves["phase_velocity"].isel(mode=[0, 1]), rtol=0.02)
    assert wrong["fitted_velocity"].sel(mode=1).isnull().all() and "mode 1" in wrong["fit_reason"].item()


@pytest.mark.slow
@pytest.mark.parametrize(
    "earth", [earth_of([4, 12], [380, 260, 400]), earth_of([2, 4, 8], [180, 120, 180, 360])]
)
def test_a_crust_or_a_soft_layer_is_fitted_by_the_wave_that_a_spread_records(earth):
    frequency = np.geomspace(8, 70, 18)
    curves = curves_of([earth], frequency=frequency)
    curves["phase_velocity"][0, 0] = apparent_velocity(earth, frequency, np.arange(6, 54, 1.5))
    curves["phase_velocity_std"] = 0.01 * curves["phase_velocity"]
    section = dd.invert(curves, scheme="line")
    assert section["leaky"].item()
    assert dd.time_averaged_vs(section, 10)["vs"].item() == pytest.approx(true_average(earth, 10), rel=0.05)


def test_curves_that_cannot_be_fitted_say_why():
    curves = curves_of([on_rock(8)] * 2)
    for spoilt, cause in (
        (curves.assign(phase_velocity=curves["phase_velocity"] * np.nan), "no picks"),
        (curves.sel(frequency=slice(30, 33)), "too few picks"),
        (curves.assign(phase_velocity=curves["phase_velocity"] / 1000), "check their units"),
    ):
        section = dd.invert(spoilt, scheme="line")
        assert not section["fitted"].any() and cause in section["fit_reason"].values[0]


def test_boreholes_constrain_the_section_unless_they_are_only_drawn():
    earth = on_rock(14)
    curves = curves_of([earth], wavelengths=(3, 34), error=0.03, frequency=FREQUENCY)
    holes = [{"name": "B1", "position": 0, "bedrock": 14}]
    tied, free = (
        dd.invert(curves, scheme="line", boreholes=holes, use_boreholes=use) for use in (True, False)
    )
    assert tied["bedrock"].item() == pytest.approx(14, rel=0.04)
    assert not free["bedrock_std"] < 1.3 * tied["bedrock_std"]
    assert boreholes_of(free)[0].bedrock == 14
    logged = dd.invert(curves, boreholes=[{"position": 0, "log": [(0, 14, 200), (14, 30, 650)]}])
    assert logged["vs30"].item() == pytest.approx(true_average(earth, 30), rel=0.06)
    with pytest.warns(dd.DispdaskWarning, match="B2, over 30 m from every position"):
        assert not boreholes_of(dd.invert(curves, boreholes=[{"name": "B2", "position": 500, "bedrock": 3}]))


def test_ties_and_mapped_boreholes_are_found_where_lines_cross(line):
    one = line[1].assign_coords(map_x=line[1]["position"] + 1000, map_y=0 * line[1]["position"])
    one = one.assign_coords(line=("position", np.ones(23, int)))
    other = one.assign_coords(line=2 * one["line"], map_x=1030 + one["map_y"], map_y=one["position"] - 50)
    both = xr.concat([one, other.assign(vs=1.1 * other["vs"])], "position")
    (tie,) = find_ties(both)
    assert tie.lines == (1, 2) and tie.positions == pytest.approx((30, 50), abs=0.1)
    assert tie.difference == pytest.approx(0.095, abs=0.015)
    assert not find_ties(both.assign_coords(map_x=both["map_x"] + 500 * both["line"]))
    both.attrs["boreholes"] = '[{"map_x": 1080, "map_y": 3, "bedrock": 9}]'
    assert [(hole.line, hole.position) for hole in boreholes_of(both)] == [(1, 80)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings"), [("c", {"water_table": 5}), ("a", {})])
def test_the_simulated_lines_from_records_to_the_site_table(data, tmp_path, name, settings):
    results = process(data / f"simulated/line-{name}.sgy", tmp_path, window="auto", invert=True, **settings)
    section = results.sel(position=slice(30, 118)) if name == "c" else results
    truth = getattr(sections, f"line_{name}_truth")(data, section["position"].values)
    errors = sections.errors_of(section, truth)
    assert errors[["seen", "bedrock covered", "vs30 covered"]].mean().min() >= 0.85
    assert (errors[["bedrock", "vs30", "vs10", "deviation"]].median() < [0.1, 0.05, 0.02, 0.2]).all()
    assert (errors[["bedrock", "vs30", "vs10"]].max() < [0.22, 0.1, 0.05]).all()


@pytest.mark.slow
def test_rock_is_seen_where_mode_0_fades_before_it_turns_up():
    ground = sections.RandomGround("slope", 0)
    section = sections.section_of(ground, ground.records())
    errors = sections.errors_of(section, ground.truth(section["position"].values))
    assert errors[["seen", "bedrock covered", "vs30 covered"]].mean().min() >= 0.85
    assert (errors[["bedrock", "vs30"]].median() < 0.1).all()


def test_the_evidence_of_flat_ground_settles():
    earth = earth_of([3, 5], [160, 240, 420])
    curves = line_curves(lambda x: earth, 4.0 * np.arange(12), FREQUENCY)
    fit = fit_piece(Observed.of(as_curves(curves), 0.01), InversionOptions.of({"water_table": 50})).fits[0]
    evidence = [fit.on(fit.piece).advance(steps).evidence for steps in (1, 2, 3)]
    assert np.ptp(evidence) < 0.5


@pytest.mark.slow
def test_the_range_of_vs30_holds_the_truth_where_slower_rock_fits_as_well():
    ground = sections.RandomGround("valley", 8)
    section = sections.section_of(ground, ground.records())
    vs30 = ground.truth(section["position"].values)["vs30"].values
    assert ((section["vs30_low"] <= vs30) & (vs30 <= section["vs30_high"])).mean() >= 0.9
    assert not section["vs30_guessed"].any()
