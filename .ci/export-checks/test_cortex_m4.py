"""examples/imu_tilt.py on a Cortex-M4: the same answers as the runner, in the flash and RAM that the manual gives."""

import re
import runpy
import subprocess
from pathlib import Path

import pytest
from exported import STRICT, as_csv, difference, table

import estiblocks as eb

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
GCC = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]
QEMU = "qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -semihosting -kernel program"


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("precision", "bound"), [("single", 1e-4), ("double", 1e-12)])
def test_the_imu_example(precision, bound, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(ROOT / "examples" / "imu_tilt.py")
    diagram = eb.kalman_filter(example["imu"])
    records = {name: (example["t"], example[name]) for name in ("gyro", "acceleration")}
    diagram.export(".", "tilt", float32=precision == "single")

    call(*GCC, *STRICT, "-fstack-usage", "-c", "tilt.c", "main.c")
    board = [HERE / "startup.c", "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"]
    call(*GCC, *board, "main.o", "tilt.o", "-lm", "-o", "program")
    found = table(call(*QEMU.split(), input=as_csv(diagram, records)))
    error = difference(found, eb.run(diagram, inputs=records))
    assert error <= bound

    bare = [HERE / "firmware.c", "-I.", "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections,-e,reset"]
    call(*GCC, *bare, "tilt.o", "-lm", "-o", "firmware")
    code, data, zeroed = map(int, call("arm-none-eabi-size", "firmware").splitlines()[1].split()[:3])
    # No function is recursive, so the sum of all frames bounds the stack.
    stack = sum(int(line.split("\t")[1]) for line in Path("tilt.su").read_text().splitlines())
    symbols = call("arm-none-eabi-nm", "firmware")
    print(f"{precision}: flash {code + data}, RAM {data + zeroed}, stack {stack} bytes; error {error:.1e}")
    assert "malloc" not in symbols
    assert precision == "double" or not re.search(r"__aeabi_(d|\w+2d)", symbols)
    manual = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    (row,) = re.findall(rf"\| {precision} \| ([\d.]+) kB \| ([\d.]+) kB \| ([\d.]+) kB \|", manual)
    assert [code + data, data + zeroed, stack] == pytest.approx(
        [1000 * float(each) for each in row], rel=0.25
    )
