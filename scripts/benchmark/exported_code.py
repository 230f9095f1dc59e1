"""Print the tables in docs/evidence/exported-code.md.

The first needs gcc. The second needs a compiler and an emulator for the Cortex-M4F, and is skipped
without them.
"""

import re
import tempfile
from pathlib import Path

import cortex_m4
import numpy as np
from cortex_m4 import output

import l1ctl

HERE = Path(__file__).resolve().parent
SPECS = HERE.parents[1] / "specs"
CASES = {
    "ball and beam": (HERE / "ball-and-beam.yaml", {}),
    "quadrotor": (SPECS / "quadrotor.yaml", {}),
    "quadrotor, D = 22/s": (SPECS / "quadrotor.yaml", {"filter.D": "22/s"}),
    "academic": (SPECS / "academic.yaml", {"controller.sample_time": 0.001}),
}
GCC = ["gcc", "-std=c99", "-O2"]
# Times the replay's own loop, in CPU time.
TIMER = r"""
#include <time.h>
#define main verdict
#include "ctl_replay.c"
#undef main
int main(void)
{
    for (int trial = 0; trial < 31; ++trial) {
        const clock_t start = clock();
        if (passes[0].replay(0, 1) == HUGE_VAL) return 1;
        printf("%g\n", 1e6 * (double)(clock() - start) / CLOCKS_PER_SEC / passes[0].samples);
    }
    return 0;
}
"""


def run(folder, source):
    output(folder, *GCC, source, "host.o", "-lm", "-o", "program")
    return output(folder, "./program")


def on_host(folder):
    """The example's commands, the two errors of the replay, and the microseconds of a step."""
    output(folder, *GCC, "-c", "ctl.c", "-o", "host.o")
    Path(folder, "timer.c").write_text(TIMER)
    microseconds = np.median(np.array(run(folder, "timer.c").split(), float))
    errors = re.findall(r"(?:error|restart:) ([^,\s]+)", run(folder, "ctl_replay.c"))
    header, *rows = run(folder, "ctl_example.c").splitlines()
    u = np.loadtxt(rows, delimiter=",")[:, header.split(",").index("u1") :]
    return u, [f"{float(error):.1e}" for error in errors], f"{microseconds:.2g}"


def host_rows(name, folders):
    results = {precision: on_host(folder) for precision, folder in folders.items()}
    for precision, (u, errors, microseconds) in results.items():
        gap = f"{np.abs(u - results['double'][0]).max():.1e}" if precision == "float" else ""
        yield [name, precision, *errors, gap, microseconds]


def board_row(name, folder):
    macros = dict(re.findall(r"#define CTL_(\w+) ([\d.]+)", Path(folder, "ctl.h").read_text()))
    costs, small = cortex_m4.step_costs(folder), cortex_m4.small_replay_flash(folder)
    instructions = [f"{count:,}" for count in (costs.median, costs.most)]
    kilobytes = [f"{size / 1000:.1f}" for size in (costs.flash, costs.ram, small)]
    sizes = [macros[key] for key in ("SAMPLE_TIME", "NZ", "SUBSTEPS")]
    return [name, *sizes, *instructions, *kilobytes]


def print_table(titles, rows):
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    print(*(f"| {' | '.join(row)} |" for row in rows), "", sep="\n")


def main():
    reason, host, board = cortex_m4.missing_tools(), [], []
    for name, (path, overrides) in CASES.items():
        spec = l1ctl.load_spec(path).with_overrides(overrides)
        with tempfile.TemporaryDirectory() as root:
            folders = {precision: Path(root, precision) for precision in ("double", "float")}
            for precision, folder in folders.items():
                l1ctl.export(spec, folder, prefix="ctl", precision=precision)
            host += host_rows(name, folders)
            if not reason:
                board.append(board_row(name, folders["float"]))
    print_table(["Spec", "Type", "Replay", "No restart", "Closed loop", "Step (µs)"], host)
    if reason:
        print(f"The Cortex-M4F is skipped: {reason}.")
    else:
        costs = ["Instructions", "At most", "Flash (kB)", "RAM (kB)", "Small replay (kB)"]
        print_table(["Spec", "T (s)", "States", "Substeps", *costs], board)


if __name__ == "__main__":
    main()
