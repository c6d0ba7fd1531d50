"""What holds for every format, on files that the tests write."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmtrack
from channel.scenes import LINK, WRITERS, load, nmse_db, read_response, response, walk, write

INTERVAL = 50e-6
every_format = pytest.mark.parametrize("kind", WRITERS)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Its name says nothing of its format."""
    return tmp_path_factory.mktemp("readers") / "channel.dat"


def sample(kind, file, count=6, interval=INTERVAL):
    time = np.arange(count) * interval
    return write(kind, file, time, walk(time))


@every_format
@seeded(10)
@given(count=st.integers(1, 5), paths=st.integers(1, 5), level=st.floats(-150, 20), seed=st.integers(0, 99))
def test_any_series_is_read_as_written_and_survives_conversion(kind, file, count, paths, level, seed):
    time = np.arange(count) * INTERVAL
    rays = walk(time, paths, seed)
    present = np.random.default_rng(seed).random((count, paths)) < 0.7
    present[0, 0] = True
    rays = write(kind, file, time, rays | {"gain": rays["gain"] * present * 10 ** (level / 20)})
    series = load(file, INTERVAL)
    np.testing.assert_allclose(series.time, time)
    copies = [series]
    for suffix in (".npz",) if series.antennas else (".npz", ".csv"):
        mmtrack.save_series(series, file.with_suffix(suffix))
        copies.append(mmtrack.load_series(file.with_suffix(suffix)))
    for copy in copies:
        assert nmse_db(np.array([read_response(copy, n) for n in range(count)]), response(rays)) < -120


@every_format
def test_doppler_is_found_and_gives_the_channel_between_snapshots(kind, file):
    sample(kind, file)
    exact = file.with_name("exact")
    sample(kind, exact, count=11, interval=INTERVAL / 2)
    coarse, fine = load(file, INTERVAL), load(exact, INTERVAL / 2)
    a, b = (mmtrack.SimulatedChannel(s, LINK).slot(2.5 * INTERVAL).matrix(0) for s in (coarse, fine))
    assert nmse_db(a, b) < (-20 if kind == "H" else -60)


@every_format
def test_every_format_drives_the_loop_through_a_total_outage(kind, file):
    time = np.arange(21) * INTERVAL
    rays = walk(time)
    rays["gain"] *= 10 ** (-115 / 20)
    rays["gain"][7:11] = 0
    write(kind, file, time, rays)
    series, scores = load(file, INTERVAL), []
    channel = mmtrack.SimulatedChannel(series, series.adapt(LINK), snr_db=5)
    mmtrack.simulate(channel, "sigw", slot_period=INTERVAL, on_slot=lambda slot: scores.append(slot.score))
    assert all(score.outage for score in scores[7:11])
    assert all(score.hybrid > 0.8 * score.genie > 2 for score in scores[1:7] + scores[15:])


@every_format
@seeded(25)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_in_one_line(kind, file, data):
    sample(kind, file, count=3)
    content = bytearray(file.read_bytes())
    positions = st.integers(0, len(content) - 1)
    changes = 0 if b"\x89HDF" in content else 3  # the HDF5 library itself can crash on changed bytes
    for position in data.draw(st.lists(positions, max_size=changes)):
        content[position] = data.draw(st.integers(0, 255))
    file.write_bytes(content[: data.draw(st.none() | positions)])
    try:
        series = load(file, INTERVAL)
    except mmtrack.InputError as error:
        assert str(error).startswith(str(file))
        assert "\n" not in str(error)
    else:
        assert 0 < series.mean_power < np.inf


@every_format
def test_a_file_cut_short_is_refused(kind, file):
    sample(kind, file)
    file.write_bytes(file.read_bytes()[:-60])
    with pytest.raises(mmtrack.InputError, match=r"cut short|values, but its step has"):
        load(file, INTERVAL)


@every_format
def test_nan_is_refused(kind, file):
    time = np.arange(3) * INTERVAL
    rays = walk(time)
    rays["aod_az"][1, 1] = np.nan
    write(kind, file, time, rays)
    with pytest.raises(mmtrack.InputError, match=r"NaN|'nan', not a finite number"):
        load(file, INTERVAL)


@every_format
def test_memory_grows_with_length_and_no_faster(kind, file):
    peaks = []
    for count in (20, 20, 200):  # the first pays for imports
        sample(kind, file, count)
        tracemalloc.start()
        load(file, INTERVAL)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 12 * peaks[1]


@pytest.mark.parametrize(
    ("kind", "missing"),
    [
        ("mat", "--carrier in Hz and --interval in s"),
        ("mat_save", "no interval; give --interval"),
        ("quadriga-lib", "no interval; give --interval"),
        ("sionna", "carrier=, interval= in Python"),
        ("qd-text", "--carrier in Hz and --interval"),
        ("csv", "no carrier; give --carrier"),
        ("H", "--carrier in Hz and --interval"),
    ],
)
def test_what_a_file_lacks_is_asked_for_by_name(kind, missing, file):
    sample(kind, file)
    with pytest.raises(mmtrack.InputError, match=missing):
        mmtrack.load_series(file)
