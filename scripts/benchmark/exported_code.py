"""Print the error, time and memory in docs/evidence/exported-code.md. Needs gcc."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SPECS = Path(__file__).resolve().parents[2] / "specs"
CASES = {"academic": 0.001, "pendulum-uncertain": 0.001, "two-input": 0.01, "unstable": 0.002}
GCC = ["gcc", "-std=c99", "-O2"]
# Times the replay's own loop, in CPU time, and keeps the best of many.
TIMER = r"""
#include <time.h>
#define main verdict
#include "ctl_replay.c"
#undef main
int main(void)
{
    double best = HUGE_VAL;
    for (int trial = 0; trial < 30; ++trial) {
        const clock_t start = clock();
        if (passes[0].replay(1) == HUGE_VAL) return 1;
        best = fmin(best, (double)(clock() - start) / CLOCKS_PER_SEC);
    }
    printf("%g %ld %zu\n", 1e6 * best / passes[0].samples, CTL_SUBSTEPS, sizeof(ctl_state));
    return 0;
}
"""


def output(folder, *command):
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


def run(folder, source):
    output(folder, *GCC, source, "ctl.o", "-lm", "-o", "program")
    return output(folder, "./program")


def measure(name, sample_time, precision):
    """The example's control, the errors of the replay, and the costs of a step."""
    with tempfile.TemporaryDirectory() as folder:
        options = f"--sample-time {sample_time} --precision {precision} --prefix ctl --out ."
        export = [sys.executable, "-m", "l1ctl", "export", SPECS / f"{name}.yaml"]
        output(folder, *export, *options.split())
        # The red zone would hide part of a leaf function's stack.
        output(folder, *GCC, "-fstack-usage", "-mno-red-zone", "-c", "ctl.c")
        Path(folder, "timer.c").write_text(TIMER)
        microseconds, substeps, state = run(folder, "timer.c").split()
        errors = re.findall(r"(?:error|restart:) ([^,\s]+)", run(folder, "ctl_replay.c"))
        frames = Path(folder, "ctl.su").read_text().splitlines()
        stack = sum(int(frame.split("\t")[1]) for frame in frames)
        code = output(folder, "size", "ctl.o").splitlines()[1].split()[0]
        header, *rows = run(folder, "ctl_example.c").splitlines()
    u = np.loadtxt(rows, delimiter=",")[:, header.split(",").index("u1") :]
    costs = [substeps, f"{float(microseconds):.2g}", state, stack, code]
    return u, [f"{float(error):.1e}" for error in errors], costs


def main():
    titles = "Spec,T (s),Type,Replay,No restart,Closed loop,Substeps,Step (µs),State,Stack,Code"
    print(f"| {titles.replace(',', ' | ')} |\n{'|---' * len(titles.split(','))}|")
    for name, sample_time in CASES.items():
        results = {kind: measure(name, sample_time, kind) for kind in ("double", "float")}
        for kind, (u, errors, costs) in results.items():
            gap = f"{np.abs(u - results['double'][0]).max():.1e}" if kind == "float" else ""
            print("|", " | ".join(map(str, [name, sample_time, kind, *errors, gap, *costs])), "|")


if __name__ == "__main__":
    main()
