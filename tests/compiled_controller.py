"""A design's exported C as a library, for tests that reach into the controller's state."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.export.calls import whole_calls
from l1ctl.export.render import controller_files
from l1ctl.export.templating import Target

# Steps many controllers at once. Each row of `in` holds the arguments of one, end to end.
_GLUE = """#include "c.c"
#include <stdlib.h>
void *create(int count) {{
    c_state *states = malloc(count * sizeof *states);
    for (int i = 0; i < count; ++i) c_init(states + i);
    return states;
}}
void destroy(void *states) {{ free(states); }}
int advance_all(c_state *states, int count, const double *in, double *command, double *sigma) {{
    int faults = 0;
    for (int i = 0; i < count; ++i, in += {width}) {{
        faults += c_{call}(states + i, {arguments}, command + i * C_NU) != C_OK;
        for (int j = 0; j < C_NU; ++j) sigma[i * C_NU + j] = states[i].z[C_SIGMA_HAT + j];
    }}
    return faults;
}}
"""


def compiled(assessed: Assessed) -> ctypes.CDLL:
    call = whole_calls(assessed)[0]
    edges = np.cumsum([0, *(len(signal.rest) for signal in call.inputs)])
    arguments = ", ".join(f"in + {edge}" for edge in edges[:-1])
    files = controller_files(Target(assessed, "c", "double"))
    files["glue.c"] = _GLUE.format(width=edges[-1], call=call.name, arguments=arguments)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        command = ["cc", "-std=c99", "-O1", "-shared", "-fPIC", "glue.c", "-o", "c.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "c.so")))
    library.create.restype, array = ctypes.c_void_p, np.ctypeslib.ndpointer(float, flags="C")
    library.destroy.argtypes = [ctypes.c_void_p]
    library.advance_all.argtypes = [ctypes.c_void_p, ctypes.c_int, array, array, array]
    return library
