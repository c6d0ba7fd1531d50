"""The time-domain example runs as GRC generates it. The USRP pair is only compiled."""

import re
import signal

import pytest
import yaml

from blocks.rig import ROOT, Program
from blocks.test_examples import figure, grcc


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grc")
    grcc(folder, *(ROOT / "examples" / f"{name}.grc" for name in ("time_domain", "usrp_tx", "usrp_rx")))
    return folder


def test_the_time_domain_example(built, tmp_path):
    with Program(tmp_path, built / "time_domain_grc.py", "--slots", "20") as program:
        program.until(lambda: "outage" in program.out and "EVM" in program.out)
        assert program.end(signal.SIGTERM) == 0
    assert figure("slots", program.out) == 20
    assert figure("hybrid", program.out) > 0.7
    assert float(re.search(r"SNR (\S+) dB", program.out)[1]) > 17


def test_the_usrp_pair_agree_with_each_other_and_name_no_device(built):
    tx, rx = (
        {block["name"]: block["parameters"] for block in yaml.safe_load(path.read_text())["blocks"]}
        for path in (ROOT / "examples" / "usrp_tx.grc", ROOT / "examples" / "usrp_rx.grc")
    )
    for name in ("link", "samp_rate", "frequency", "uplink", "downlink"):
        assert tx[name] == rx[name]
    for name in ("tracker", "modulation", "guard_type", "preamble_pairs"):
        assert tx["transmitter"][name] == rx["receiver"][name]
    assert tx["usrp"]["dev_addr"] == rx["usrp"]["dev_addr"] == '""'
    assert "clock=lambda: self.usrp.get_time_now()" in (built / "usrp_tx_grc.py").read_text()
    assert "(self.receiver, 'commands'), (self.usrp, 'command')" in (built / "usrp_rx_grc.py").read_text()
