"""What is peculiar to each format."""

import io
import json
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import mmtrack
from channel import scenes
from channel.scenes import CARRIER, FREQUENCIES, LINK, load, nmse_db, read_response, response, save_npz, walk
from mmtrack import InputError, load_series

TIME = np.arange(4) * 1e-4
RAYS = walk(TIME)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "channel"


def test_our_files_carry_a_version_and_later_ones_are_refused(tmp_path):
    for name in ("rays.npz", "rays.csv"):
        mmtrack.save_series(scenes.ray_series(TIME), tmp_path / name)
    arrays = dict(np.load(tmp_path / "rays.npz"))
    assert arrays["format_version"] == 1
    save_npz(tmp_path / "rays.npz", **arrays | {"format_version": 2})
    (tmp_path / "rays.csv").write_text((tmp_path / "rays.csv").read_text().replace("version 1", "version 2"))
    for name in ("rays.npz", "rays.csv"):
        with pytest.raises(InputError, match="format version 2, and this mmtrack reads up to 1"):
            load_series(tmp_path / name)


def test_the_files_own_carrier_wins_and_says_so(file):
    scenes.native(file, TIME, RAYS)
    series = load_series(file, carrier=28e9)
    assert series.carrier == CARRIER
    assert "not the 2.8e+10 Hz given" in series.notes[0]


def test_each_pair_of_elements_keeps_its_own_delay(file):
    rng = np.random.default_rng(0)
    coeff, delay = rng.normal(size=(2, 3, 4, 5)) + 1j, rng.uniform(0, 1e-8, (2, 3, 4, 5))
    scenes.save_mat(file, coeff=coeff, delay=delay)
    expected = (coeff[..., 4] * np.exp(-2j * np.pi * 3e8 * delay[..., 4])).sum(axis=2)
    assert nmse_db(load(file, 1e-4).frequency_response(-1, [3e8])[0], expected) < -200


def test_a_bad_type_code_in_a_mat_file_does_not_reach_scipy(file):
    scipy.io.savemat(file, {"coeff": np.ones((2, 3)), "delay": np.zeros((2, 3))}, appendmat=False)
    assert load(file, 1e-4).antennas == (2, 3)
    file.write_bytes(file.read_bytes().replace(b"\x09\0\0\0\x30", b"\xf9\0\0\0\x30"))
    with pytest.raises(InputError, match="bad tag"):
        load(file, 1e-4)


def test_one_quadriga_snapshot_needs_no_interval(file):
    scenes.write("mat73-shared", file, TIME[:1], walk(TIME[:1]))
    series = load_series(file, carrier=CARRIER)
    assert mmtrack.simulate(mmtrack.SimulatedChannel(series, LINK), "sigw", slots=4)["hybrid"] > 0.85


@pytest.mark.parametrize("style", ["per antenna", "batched", "parts", "positional"])
def test_sionnas_other_layouts_and_invalid_paths(file, style):
    rays = RAYS | {"delay": np.tile(RAYS["delay"][0], (4, 1))}
    a, tau = np.ones((2, 4, 1, 8, 4, 4), complex), np.full((2, 1, 4), -1.0)
    a[1, :, 0, :, :3], tau[1, 0, :3] = scenes.matrices(rays).transpose(2, 3, 1, 0), rays["delay"][0]
    arrays = {
        "per antenna": {"a": a, "tau": np.broadcast_to(tau[:, None, :, None], a.shape[:5])},
        "batched": {"a": a[None], "tau": tau[None]},
        "parts": {"a": np.stack([a.real, a.imag]), "tau": tau},
        "positional": {"arr_0": a, "arr_1": tau},
    }
    save_npz(file, **arrays[style])
    series = load_series(file, CARRIER, 1e-4, pair=1)
    assert nmse_db(read_response(series, 3), response(rays)[3]) < -200
    assert "TX 0 to RX 1) of 2" in series.notes[0]
    with pytest.raises(InputError, match="there is no pair 2: the file has 2"):
        load_series(file, CARRIER, 1e-4, pair=2)


def test_variables_saved_beside_sionnas_are_used(file):
    a, extras = np.ones((1, 2, 1, 2, 1, 3)), {"carrier_frequency": 28e9, "sampling_frequency": 1e4}
    save_npz(file, a=a, tau=np.zeros((1, 1, 1)), doppler=[[[1e4]]], **extras)
    series = load_series(file)
    assert (series.carrier, series.duration, series.doppler[0, 0]) == pytest.approx((28e9, 2e-4, 1e4))


def test_qd_settings_are_found_in_the_scenarios_input_folder(tmp_path):
    trace = tmp_path / "Output/Ns3/QdFiles/Tx0Rx1.txt"
    trace.parent.mkdir(parents=True)
    (tmp_path / "Input").mkdir()
    settings = "numberOfTimeDivisions\t5\ntotalTimeDuration\t2\ncarrierFrequency\t28e9"
    (tmp_path / "Input/paraCfgCurrent.txt").write_text(settings)
    scenes.qd_text(trace, TIME, RAYS)
    series = load_series(trace)
    assert (series.carrier, series.time[1]) == (28e9, 0.4)
    assert "4 steps, though paraCfgCurrent.txt says 5" in series.notes[0]


def test_qd_phases_that_hold_the_path_length_count_it_once(file):
    scenes.qd_json(file, TIME, RAYS)
    trace = json.loads(file.read_text().splitlines()[0])
    trace["Phase"] = (2 * np.pi * CARRIER * np.array(trace["Delay"]) % (2 * np.pi)).tolist()
    file.write_text(json.dumps([trace], indent=1))
    assert nmse_db(read_response(load(file, 1e-4), 2), response(RAYS)[2]) < -120


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_qd_text_through_a_spreadsheet(file, delimiter):
    scenes.qd_text(file, TIME, RAYS)
    rows = [line.split(",") for line in file.read_text().splitlines()]
    lines = [delimiter.join(row + [""] * (3 - len(row))).replace(".", ",") for row in rows]
    file.write_text("\r\n".join(["Room 1", "", *lines, delimiter * 2]), encoding="utf-16")
    assert nmse_db(read_response(load(file, 1e-4), 2), response(RAYS)[2]) < -120


@pytest.mark.parametrize("style", ["ascending", "listed", "absolute", "offset"])
def test_the_order_of_subcarriers_is_found(file, style):
    ascending = np.sort(FREQUENCIES) + (0.5 * FREQUENCIES[1] if style == "offset" else 0)
    axis = {"ascending": {}, "absolute": {"frequencies": CARRIER + ascending}}.get(
        style, {"frequencies": ascending}
    )
    save_npz(file, H=response(RAYS, ascending), **axis)
    series = load_series(file, None if style == "absolute" else CARRIER, 1e-4)
    assert nmse_db(series.frequency_response(1, ascending), response(RAYS, ascending)[1]) < -120


def test_a_response_is_played_as_it_is_but_for_timing(file):
    h = response(RAYS)
    save_npz(file, H=h, bandwidth=4e8)
    series = load_series(file, CARRIER, 1e-4)
    link = series.adapt(mmtrack.Link(subcarriers=64))
    assert link.sample_period == 1 / 4e8
    played = mmtrack.SimulatedChannel(series, link).slot(1e-4).matrix(0)
    assert nmse_db(abs(played), abs(h[1]) / np.sqrt(np.mean(abs(h) ** 2))) < -120
    assert 4 <= abs(np.fft.ifft(played[:, 0, 0])).argmax() <= 8
    with pytest.raises(InputError, match="bandwidth is not the link's"):
        mmtrack.SimulatedChannel(series, LINK)


HEADER = "time (s),path,{},delay (ns),aod_az (deg),zod (deg),aoa_az (rad),aoa_el (deg)\n"


@pytest.mark.parametrize(
    ("labels", "cells"),
    [
        ("gain_re,gain_im", "0,0.1"),
        ("gain", "0+0.1i"),
        ("Gain,Phase [deg]", "0.1,90"),
        ("gain (dB),phase_rad", f"-20,{np.pi / 2}"),
        ("Power in dBm,phase (°)", "-20,90"),
        ("power (W),phase (deg)", "0.01,90"),
    ],
)
def test_the_ways_to_give_a_gain(file, labels, cells):
    file.write_text(HEADER.format(labels) + f"0,LOS,{cells},50,90,60,1,10\n", encoding="utf-8")
    series = load_series(file, CARRIER)
    assert (series.gain[0, 0], series.delay[0, 0] * 1e9) == pytest.approx((0.1j, 50))
    assert (series.aod_az[0, 0], series.aod_el[0, 0]) == pytest.approx((np.pi / 2, np.pi / 6))


@pytest.mark.parametrize("rows", [["0,,,,,", "1,7,1,5,1,1"], ["0,a,1,5,1,1", "1,,,,,"]])
def test_a_row_with_only_a_time_is_not_a_qd_count(file, rows):
    file.write_text("\n".join(["time_s,ray,gain,delay_ns,aod_rad,aoa_rad", *rows]))
    series = load_series(file, CARRIER)
    assert (series.source, len(series), np.count_nonzero(series.gain)) == ("ray table", 2, 1)


def test_a_table_may_be_sorted_by_path_and_count_snapshots(file):
    rows = [f"{n},{path},1,{10 * path},{path},1" for path in (1, 2) for n in (5, 6, 8)]
    file.write_text("\n".join(["snapshot,ray,gain,delay_ns,aod_rad,aoa_rad", *rows]))
    series = load_series(file, CARRIER, 1e-3)
    np.testing.assert_allclose(series.time, [0, 1e-3, 3e-3])
    np.testing.assert_allclose(series.aod_az, [[1, 2]] * 3)
    assert any("no phase column" in note for note in series.notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("delay (ns)", "delay", "'delay' needs a known unit"),
        ("delay (ns)", "delay (m)", r"'delay \(m\)' needs a known unit"),
        ("delay (ns)", "delay (s)", "line 2: a delay of 50 s is too long"),
        ("aod_az (deg)", "remark", "no column such as 'aod az"),
        ("zod", "aod_el", "line 2: an elevation is beyond 90°"),
        ("2,a,0.1", "0,a,0.1", "line 3: time runs backwards"),
        ("2,a,0.1", "2,a,-80", "line 3: 'gain' is negative; if it is in dB"),
        (",51,", ",,", "line 3: the ray has a gain but no delay"),
        (",51,", ",n/a,", r"line 3: 'delay \(ns\)' holds 'n/a'"),
    ],
)
def test_faults_in_a_table_are_pointed_at(file, old, new, message):
    text = HEADER.format("gain,phase (deg)") + "1,a,0.1,0,50,90,100,1,10\n2,a,0.1,0,51,90,100,1,10\n"
    file.write_text(text.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_series(file, CARRIER)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"coeff": np.ones((2, 2, 3, 4)), "delay": np.ones((4, 3))}, r"delay has shape \[4, 3\]"),
        ({"coeff": np.ones((2, 2, 3, 4)), "x": 1}, "has coeff but no delays"),
        ({"a": np.ones((2, 2)), "tau": np.ones(2)}, r"a must be \[rx, rx antenna"),
        ({"a": np.ones((1, 2, 1, 2, 3, 1)), "tau": np.ones((1, 1, 2))}, r"tau has shape \[1, 1, 2\]"),
        ({"H": np.ones((3, 4, 5))}, r"H must be \[time, subcarrier, rx, tx\]"),
        ({"H": np.ones((1, 3, 1, 1)), "frequencies": [0, 1, 3]}, "evenly spaced"),
        ({"H": np.ones((3, 2, 1, 1)), "time": [0, 2, 1]}, "time must increase"),
        ({"gain": np.ones((2, 2))}, "lacks delay_s, doppler_hz"),
        ({"x": 1, "y": 2}, "no channel was found among 'x', 'y'"),
        ({"H": np.array([{}])}, "pickled objects, which are never loaded"),
    ],
)
def test_wrong_arrays_are_named(file, arrays, message):
    save_npz(file, **arrays)
    with pytest.raises(InputError, match=message):
        load(file, 1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (pickle.dumps([1, 2]), "is a pickle"),
        (b"# Created by Octave 7.3.0\n", "save it with -v7"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b'{"name": 1}', "not a Q-D trace"),
        (b"1,2,3\n4,5,6\n", "needs a header"),
    ],
)
def test_other_files_are_named(file, content, message):
    file.write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(file, 1e-3)


def test_missing_files_folders_and_wrong_units(file):
    with pytest.raises(InputError, match="No such file"):
        load_series(file)
    with pytest.raises(InputError, match="it is a folder"):
        load_series(file.parent)
    scenes.plain_h(file, TIME, RAYS)
    with pytest.raises(InputError, match="carrier must be in Hz"):
        load_series(file, 60, 1e-3)


def test_sizes_are_refused_from_the_header_alone(file):
    """Reading either array would take 16 TB."""
    shape, header = (10**6, 10**4, 10, 10), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(file, "w") as zipped:
        zipped.writestr("H.npy", header.getvalue())
    with h5py.File(file.with_suffix(".h5"), "w") as hdf5:
        hdf5.create_dataset("H", shape, complex, chunks=(1, 1, 10, 10))
    for path in (file, file.with_suffix(".h5")):
        with pytest.raises(InputError, match="over the limit of 268,435,456 numbers"):
            load(path, 1e-3)


def test_hdf5_links_to_other_files_are_not_followed(file):
    with h5py.File(file.with_name("other"), "w") as other:
        other["H"] = response(RAYS)
    with h5py.File(file, "w") as hdf5:
        hdf5["H"] = h5py.ExternalLink(str(file.with_name("other")), "H")
    with pytest.raises(InputError, match="link to somewhere else"):
        load(file, 1e-3)


@pytest.mark.parametrize("kind", ["char", "duration", "cell", "struct", "sparse"])
def test_a_v73_variable_that_is_no_numeric_array_is_named_as_matlab_names_it(file, kind):
    scenes.save_mat73(file, H=response(RAYS))
    with h5py.File(file, "r+") as hdf5:
        inner = hdf5.create_group("#refs#").create_dataset("a", data=[[1.0]])
        cell = np.array([[inner.ref]], h5py.ref_dtype)
        stored = {"char": np.uint16([[ord("5")]]), "duration": np.uint32([[7]]), "cell": cell}
        node = hdf5.create_dataset("dt", data=stored[kind]) if kind in stored else hdf5.create_group("dt")
        node.attrs["MATLAB_class"] = np.bytes_("double" if kind == "sparse" else kind)
        if kind == "sparse":
            node.attrs["MATLAB_sparse"] = 1
    with pytest.raises(InputError, match=f"dt must be a numeric array, not a MATLAB {kind}$"):
        load(file, 1e-3)


def test_matlabs_own_groups_are_not_taken_for_variables(file):
    scenes.save_mat73(file, measured=response(RAYS))
    with h5py.File(file, "r+") as hdf5:
        hdf5.create_group("#refs#")
    assert nmse_db(read_response(load(file, 1e-4), 2), response(RAYS)[2]) < -100


@pytest.mark.parametrize("dtype", [np.float16, np.longdouble, ">f4", ">f8"])
def test_any_precision_and_byte_order_gives_the_same_channel(file, dtype):
    scenes.quadriga_lib(file, TIME, RAYS)
    expected = read_response(load(file, 1e-4), 2)
    with h5py.File(file, "r+") as hdf5:
        for snap in hdf5["channel_1"].values():
            for name in ("coeff_re", "coeff_im") + ("delay",) * (dtype is not np.float16):
                snap[name] = snap.pop(name)[()].astype(dtype)
    assert nmse_db(read_response(load(file, 1e-4), 2), expected) < (-60 if dtype is np.float16 else -100)
