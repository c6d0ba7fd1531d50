"""Each fault is staged for real, and the doctor's own fix is applied where a variable is enough."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mmtrack.cli import doctor, main


def shadow(monkeypatch, folder, **modules):
    """Put stand-ins ahead of real packages, for the doctor's probes."""
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(folder))


def test_a_sound_installation_has_no_fault(capsys):
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert report.endswith("No fault found.\n")
    assert all(f"ok    {subject}" in report for subject in ("GNU Radio", "kernels", "blocks", "GRC"))


def test_another_numpy_than_gnu_radios_gets_the_version_to_install(monkeypatch):
    answers = {(): "2.1.0", ("-s",): "1.24.2"}

    def probe(code, python=None, *flags):
        if code == doctor.GNU_RADIO_PROBE:
            return doctor.Answer(bool(flags), "ImportError: initialization failed")
        return doctor.Answer(True, answers[flags])

    monkeypatch.setattr(doctor, "probe", probe)
    finding = doctor.check_gnu_radio()
    assert finding.level == doctor.FAULT
    assert finding.fix.endswith("pip install numpy==1.24.2")


def test_the_wrong_interpreter_is_told_the_right_one(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    code = f"import runpy; print(runpy.run_path({doctor.__file__!r})['check_gnu_radio']())"
    said = subprocess.run([tmp_path / "bin/python", "-I", "-c", code], capture_output=True, text=True).stdout
    assert "FAULT" in said
    assert f"{doctor.gnu_radio_python()} -m venv --system-site-packages" in said


def test_the_reference_blas_is_a_fault(monkeypatch, tmp_path):
    shadow(monkeypatch, tmp_path, threadpoolctl="def threadpool_info(): return []")
    assert doctor.check_blas().fix == "sudo apt install libopenblas0-pthread"


def test_another_copy_of_the_package_is_a_fault(monkeypatch, tmp_path):
    shadow(monkeypatch, tmp_path, mmtrack="")
    finding = doctor.check_package()
    assert finding.level == doctor.FAULT
    assert str(tmp_path) in finding.text


def test_missing_kernels_are_a_fault(monkeypatch, tmp_path):
    shutil.copytree(
        doctor.PACKAGES / "mmtrack", tmp_path / "mmtrack", ignore=shutil.ignore_patterns("_native")
    )
    shadow(monkeypatch, tmp_path)
    assert doctor.check_kernels()[:3] == (
        doctor.FAULT,
        "kernels",
        "ImportError: No module named 'mmtrack._native'",
    )


def test_the_fix_for_grcs_path_works(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    monkeypatch.setenv("GR_CONF_GRC_GLOBAL_BLOCKS_PATH", str(tmp_path))
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)  # as if there were no venv, and no launcher in it
    (finding,) = doctor.check_grc()
    assert finding.level == doctor.FAULT
    value = subprocess.check_output(f"{finding.fix}; echo $GRC_BLOCKS_PATH", shell=True, text=True)
    monkeypatch.setenv("GRC_BLOCKS_PATH", value.strip())
    assert [finding.level for finding in doctor.check_grc()] == [doctor.OK]


def test_the_command_turns_into_the_doctor_when_the_package_cannot_load(monkeypatch, tmp_path):
    shadow(monkeypatch, tmp_path, scipy="raise ValueError('numpy.dtype size changed')")
    done = subprocess.run(
        [Path(sys.executable).with_name("mmtrack"), "sweep"], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert done.stderr == "mmtrack cannot start: ValueError: numpy.dtype size changed\n"
    assert "FAULT NumPy" in done.stdout


@pytest.mark.parametrize("arguments", [["nonsense"], ["doctor", "--nonsense"]])
def test_a_bad_command_line_gets_one_line(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert capsys.readouterr().err.count(os.linesep) == 1
