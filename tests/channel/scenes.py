"""A small channel with an exact answer at every instant, and writers for other tools' formats."""

import json
from types import SimpleNamespace

import h5py
import numpy as np

import mmtrack
from mmtrack import AntennaArray

CARRIER = 60e9
LIGHT = 299_792_458.0
TX, RX = AntennaArray.linear(8), AntennaArray.linear(4)
LINK = mmtrack.Link(
    tx_antennas=8, rx_antennas=4, tx_chains=2, rx_chains=2, streams=1, subcarriers=64, guard=16,
    slot_symbols=60, acquisition_symbols=24, tracking_symbols=4, max_speed=30.0,
)  # fmt: skip
FREQUENCIES = np.fft.fftfreq(64, LINK.sample_period)
ANGLES = ("aod_az", "aod_el", "aoa_az", "aoa_el")


def walk(time, rays=3, seed=0, speed=20.0):
    """The tables [T, P] of a receiver that moves along +x among point sources of fixed direction."""
    rng = np.random.default_rng(seed)
    time = np.asarray(time, float)
    azimuth = np.linspace(0.5, 2.6, rays) + rng.uniform(-0.1, 0.1, rays)
    reach = 10 + 0.4 * np.arange(rays)
    offset = np.stack(
        [reach * np.cos(azimuth) - speed * time[:, None], reach * np.sin(azimuth) + 0 * time[:, None]]
    )
    length = np.hypot(*offset)
    return {
        "gain": 0.6 ** np.arange(rays) * np.exp(-2j * np.pi * CARRIER * length / LIGHT),
        "delay": length / LIGHT,
        "doppler": speed * offset[0] / length * CARRIER / LIGHT,
        "aod_az": azimuth[::-1] + 0.5 * time[:, None],
        "aod_el": rng.uniform(-0.3, 0.3, rays) + 0 * length,
        "aoa_az": np.arctan2(offset[1], offset[0]),
        "aoa_el": 0 * length,
    }


def ray_series(time, **options):
    return mmtrack.RaySeries(time=time, carrier=CARRIER, **walk(time, **options))


def one_ray(**changes):
    fields = {"gain": 1.0, "delay": 0.0, "doppler": 0.0, "aod_az": 1.0, "aoa_az": 2.0} | changes
    tables = np.broadcast_arrays(*map(np.atleast_2d, fields.values()))
    return mmtrack.RaySeries(time=[0], carrier=CARRIER, **dict(zip(fields, tables, strict=True)))


def matrices(rays):
    """Each ray's matrix [T, P, rx, tx] between half-wave lines, written out from the definition."""
    tx, rx = (np.cos(rays[f"{end}_el"]) * np.cos(rays[f"{end}_az"]) for end in ("aod", "aoa"))
    phase = rx[..., None, None] * np.arange(4)[:, None] + tx[..., None, None] * np.arange(8)
    return rays["gain"][..., None, None] * np.exp(1j * np.pi * phase)


def response(rays, frequencies=FREQUENCIES):
    """H [T, F, rx, tx]."""
    turns = np.exp(-2j * np.pi * frequencies[:, None] * rays["delay"][:, None, :])
    return np.einsum("tfp,tprx->tfrx", turns, matrices(rays))


def read_response(series, snapshot, frequencies=FREQUENCIES):
    return series.frequency_response(snapshot, frequencies, *(() if series.antennas else (TX, RX)))


def nmse_db(guess, truth):
    return 10 * np.log10(np.sum(abs(guess - truth) ** 2) / np.sum(abs(truth) ** 2) + 1e-40)


def save_npz(path, **arrays):
    with open(path, "wb") as file:
        np.savez(file, **arrays)


def save_mat(path, **arrays):
    """As MATLAB does: trailing axes of length 1 are dropped."""
    import scipy.io

    scipy.io.savemat(path, {name: _squeezed(a) for name, a in arrays.items()}, False, do_compression=True)


def _squeezed(array):
    array = np.atleast_2d(array)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = _squeezed(array).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _quadriga(rays, shared):
    coeff = matrices(rays).transpose(2, 3, 1, 0)
    return coeff, rays["delay"].T if shared else np.broadcast_to(rays["delay"].T, coeff.shape)


def _plain_mat(save, shared):
    def write(path, time, rays):
        coeff, delay = _quadriga(rays, shared)
        save(path, coeff=coeff, delay=delay)

    return write


def _mat_save(save):
    def write(path, time, rays):
        coeff, delay = _quadriga(rays, shared=False)
        fields = {"Coeffs": coeff, "Delays": delay, "CenterFrequency": CARRIER}
        save(path, ChannelDims=[1, 1, 1, 1], **{f"channel_00001_{name}": a for name, a in fields.items()})

    return write


def _steps(rays):
    """Each snapshot's present rays, in an order of its own."""
    rng = np.random.default_rng(1)
    for row, gains in enumerate(rays["gain"]):
        columns = rng.permutation(np.flatnonzero(gains))
        yield SimpleNamespace(row=row, columns=columns, **{name: t[row, columns] for name, t in rays.items()})


def quadriga_lib(path, time, rays):
    every = matrices(rays)
    with h5py.File(path, "w") as file:
        channel = file.create_group("channel_1")
        channel.attrs["CenterFrequency"] = CARRIER
        for step in _steps(rays):
            snap, coeff = (
                channel.create_group(f"Snap_{step.row}"),
                every[step.row, step.columns].swapaxes(1, 2),
            )
            if len(coeff):
                snap["coeff_re"], snap["coeff_im"] = coeff.real, coeff.imag
                snap["delay"] = np.broadcast_to(step.delay[:, None, None], coeff.shape)


def _qd_lists(step):
    phase = np.angle(step.gain * np.exp(2j * np.pi * CARRIER * step.delay))
    angles = np.degrees([np.pi / 2 - step.aod_el, step.aod_az, np.pi / 2 - step.aoa_el, step.aoa_az])
    return np.array([step.delay, 20 * np.log10(abs(step.gain)), phase, *angles]).tolist()


def qd_text(path, time, rays):
    with open(path, "w") as file:
        for step in _steps(rays):
            lines = [",".join(map(repr, values)) for values in _qd_lists(step) if values]
            print(len(step.gain), *lines, sep="\n", file=file)


def qd_json(path, time, rays):
    """As MATLAB's encoder does, a step with one ray is a number and not a list."""
    fields = zip(*(_qd_lists(step) for step in _steps(rays)), strict=True)
    keys = "Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ"
    trace = {
        key: [s[0] if len(s) == 1 else s for s in steps] for key, steps in zip(keys, fields, strict=True)
    }
    with open(path, "w") as file:
        for tx in (0, 1):
            print(json.dumps({"TX": tx, "RX": 1 - tx, **trace}), file=file)


def ray_table(path, time, rays):
    with open(path, "w") as file:
        print(
            "time (ms),power (dB),phase (deg),delay (ns)", *(f"{a} (deg)" for a in ANGLES), sep=",", file=file
        )
        for step in _steps(rays):
            angles = np.degrees([getattr(step, name) for name in ANGLES])
            table = [
                20 * np.log10(abs(step.gain)),
                np.degrees(np.angle(step.gain)),
                1e9 * step.delay,
                *angles,
            ]
            for row in np.transpose(table).tolist() or [[""] * 7]:
                print(1e3 * float(time[step.row]), *row, sep=",", file=file)


def sionna(path, time, rays):
    """Sionna has one delay for all time steps, so the delays must stand still."""
    save_npz(path, a=matrices(rays).transpose(2, 3, 1, 0)[None, :, None], tau=rays["delay"][:1, None])


def plain_h(path, time, rays):
    with open(path, "wb") as file:
        np.save(file, response(rays))


def native(path, time, rays):
    angles = {name: rays[name] for name in ANGLES}
    timing = {"delay_s": rays["delay"], "doppler_hz": rays["doppler"]}
    save_npz(path, time_s=time, carrier_hz=CARRIER, gain=rays["gain"], **timing, **angles)


WRITERS = {
    "native": native,
    "mat": _plain_mat(save_mat, shared=False),
    "mat-shared": _plain_mat(save_mat, shared=True),
    "mat73": _plain_mat(save_mat73, shared=False),
    "mat73-shared": _plain_mat(save_mat73, shared=True),
    "mat_save": _mat_save(save_mat),
    "mat_save73": _mat_save(save_mat73),
    "quadriga-lib": quadriga_lib,
    "sionna": sionna,
    "qd-text": qd_text,
    "qd-json": qd_json,
    "csv": ray_table,
    "H": plain_h,
}


def write(kind, path, time, rays):
    """Write the rays in a format, and return them as that format holds them."""
    if kind == "sionna":
        rays = rays | {"delay": np.broadcast_to(rays["delay"][0], rays["delay"].shape)}
    WRITERS[kind](path, time, rays)
    return rays


def load(path, interval):
    return mmtrack.load_series(path, CARRIER, interval, bandwidth=1 / LINK.sample_period)
