"""Lines in the formats of tegrastats on several modules and JetPack releases."""

import os
import sys
import time

import pytest

from ucenter_ros.runtime.tegrastats import Usage, average, parse, sampling

AGX_ORIN = (
    "03-14-2026 09:26:53 RAM 4100/30536MB (lfb 12x4MB) SWAP 0/15268MB (cached 0MB) "
    "CPU [100%@2201,20%@2201,0%@729,0%@729,off,off] EMC_FREQ 7%@3199 GR3D_FREQ 96%@[1300,1300] "
    "NVENC off VIC off APE 174 cpu@51.5C soc2@47.1C gpu@50.25C tj@51.5C "
    "VDD_GPU_SOC 20000mW/9000mW VDD_CPU_CV 3000mW/1500mW VIN_SYS_5V0 5500mW/4000mW "
    "VDDQ_VDD2_1V8AO 1200mW/700mW"
)
LINES = {
    "AGX Orin, JetPack 6": (AGX_ORIN, (30, 96, 28.5)),
    "AGX Orin, JetPack 7": (
        "RAM 900/62817MB (lfb 3x4MB) CPU [8%@729,4%@729] GR3D_FREQ 11% cpu@50.1C/50.1C "
        "VDD_GPU_SOC 3000mW/1mW/9mW VDD_CPU_CV 500mW/2mW/9mW VIN_SYS_5V0 4000mW/3mW/9mW",
        (6, 11, 7.5),
    ),
    "Orin NX": (
        "RAM 2000/15656MB (lfb 4x4MB) CPU [50%@1984,10%@1984] GR3D_FREQ 0%@[306] gpu@44C "
        "VDD_IN 6400mW/6000mW VDD_CPU_GPU_CV 1800mW/1500mW VDD_SOC 1700mW/1600mW",
        (30, 0, 6.4),
    ),
    "Thor": (
        "RAM 5000/125772MB (lfb 7x4MB) CPU [2%@972,6%@972] tj@41.5C "
        "VDD_GPU 4000mW VDD_CPU_SOC_MSS 7000mW VIN_SYS_5V0 6000mW VIN 25000mW",
        (4, None, 25),
    ),
    "Nano": ("CPU [9%@102,off] GR3D_FREQ 3%@76 POM_5V_IN 2100/2000 POM_5V_GPU 40/38", (9, 3, 2.1)),
    "no right to read the rails": (AGX_ORIN.split(" VDD_")[0], (30, 96, None)),
    "cut short": (AGX_ORIN.split(" VIN_")[0], (30, 96, None)),
    "not a sample": ("Error: tegrastats is already running", (None, None, None)),
}


@pytest.mark.parametrize("line, expected", LINES.values(), ids=LINES)
def test_a_line_gives_the_present_figures(line, expected):
    assert parse(line) == pytest.approx(expected)


def test_a_missing_figure_does_not_count_as_zero():
    assert average([Usage(10, None, 4), Usage(30, None, None)]) == (20, None, 4)
    assert average([]) == Usage()


def test_sampling_reads_the_program_and_ends_it(tmp_path, monkeypatch):
    program = tmp_path / "tegrastats"
    program.write_text(
        f"#!{sys.executable}\nimport os, time\n"
        f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))\n"
        f"print({AGX_ORIN!r}, flush=True)\ntime.sleep(600)\n"
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with sampling() as samples:
        deadline = time.monotonic() + 60
        while not samples and time.monotonic() < deadline:
            time.sleep(0.01)
    assert samples == [(30, 96, 28.5)]
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_sampling_is_empty_without_the_program(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with sampling() as samples:
        assert samples == []
