"""What exported code costs on a Cortex-M4F, counted in an emulator."""

import re
import shutil
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

BOARD = Path(__file__).with_suffix(".c")
PACKAGES = "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm"
PROCESSOR = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
GCC = f"arm-none-eabi-gcc -std=c99 -O2 {PROCESSOR}".split()
LINK = ["--specs=nano.specs", "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm"]
QEMU = ["qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting"]
QEMU += ["-icount", "shift=7"]


@dataclass(frozen=True)
class Costs:
    """Instructions in a step, and bytes."""

    median: int
    most: int
    flash: int
    ram: int


def missing_tools():
    """The reason why nothing can be counted here, or None."""
    for tool in (GCC[0], QEMU[0]):
        if not shutil.which(tool):
            return f"{tool} is not installed; Debian's packages are {PACKAGES}"
    if not Path(output(".", *GCC, "-print-file-name=rdimon.specs").strip()).is_absolute():
        return f"{GCC[0]} has no C library; Debian's packages are {PACKAGES}"
    return None


def output(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-500:]}{done.stderr}")
    return done.stdout


def flash(folder, file):
    """The bytes of code, constants and initial values."""
    return sum(map(int, output(folder, "arm-none-eabi-size", file).splitlines()[1].split()[:2]))


def replay(folder, *flags):
    """Build and run `replay.elf`. Returns what it prints, and raises if the replay fails."""
    output(folder, *GCC, "-I.", *flags, BOARD, "ctl.c", *LINK, "-o", "replay.elf")
    return output(folder, *QEMU, "-kernel", "replay.elf")


def step_costs(folder):
    """Of the function that the header recommends, in an export with the prefix ctl."""
    step = re.search(r"(ctl_step\w*)\(&state", Path(folder, "ctl.h").read_text())[1]
    source = Path(folder, "ctl_replay.c").read_text()
    Path(folder, "counted.c").write_text(source.replace(f"{step}(&", "ctl_COUNTED(&"))
    printed = replay(folder, f"-DSTEP={step}", '-DREPLAY="counted.c"')
    counts = {
        label: [int(count) for count in re.findall(rf"^{label} (\d+)", printed, re.M)]
        for label in ("thousand", "step", "state", "stack")
    }
    if abs(counts["thousand"][0] - 1000) > 5:
        raise RuntimeError(f"1000 instructions were counted as {counts['thousand'][0]}")
    output(folder, *GCC, "-c", "ctl.c")
    steps, ram = counts["step"], counts["state"][0] + max(counts["stack"])
    return Costs(round(statistics.median(steps)), max(steps), flash(folder, "ctl.o"), ram)


def small_replay_flash(folder):
    """The bytes of the whole program, with the controller and the C library. It must pass."""
    replay(folder, "-DCTL_SMALL_REPLAY", '-DREPLAY="ctl_replay.c"')
    return flash(folder, "replay.elf")
