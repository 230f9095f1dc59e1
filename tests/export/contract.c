/* The promises of the header, for a controller with the prefix ctl. */
#include <assert.h>
#include <float.h>
#include <math.h>
#include <string.h>

#include "ctl.h"

static void assert_refused(ctl_state *state, const ctl_real *y, const ctl_real *r,
                           ctl_status status, const ctl_real *held)
{
    ctl_state before;
    ctl_real u[CTL_NU];
    memcpy(&before, state, sizeof before);
    assert(ctl_step(state, y, r, u) == status);
    assert(memcmp(&before, state, sizeof before) == 0);
    for (int i = 0; i < CTL_NU; ++i) assert(u[i] == held[i]);
}

int main(void)
{
    const ctl_real largest = (ctl_real)(sizeof(ctl_real) == sizeof(float) ? FLT_MAX : DBL_MAX);
    const ctl_real zero[CTL_NU] = {0}, y[CTL_NY] = {1, -1}, r[CTL_NR] = {1, 2};
    const ctl_real nan_y[CTL_NY] = {0, NAN}, infinite_r[CTL_NR] = {0, -INFINITY};
    const ctl_real huge_y[CTL_NY] = {largest, -largest};
    ctl_real u[CTL_NU], other_u[CTL_NU];
    ctl_state state, other;

    memset(&state, 0xff, sizeof state);
    ctl_init(&state);
    ctl_init(&other);
    for (int pass = 0; pass < 2; ++pass) {
        assert_refused(&state, nan_y, r, CTL_BAD_INPUT, zero);
        for (int sample = 0; sample < 300; ++sample) {
            assert(ctl_step(&state, y, r, u) == CTL_OK);
            assert(ctl_step(&other, y, r, other_u) == CTL_OK);
            assert(memcmp(u, other_u, sizeof u) == 0);
            assert((u[0] == 0 && u[1] == 0) == (sample == 0));
            /* y never answers, which drives the estimates against their bounds. */
            assert(state.z[CTL_OMEGA_HAT] >= (ctl_real)0.6875);
            assert(state.z[CTL_OMEGA_HAT] <= (ctl_real)1.2125);
            assert_refused(&state, nan_y, r, CTL_BAD_INPUT, u);
            assert_refused(&state, y, infinite_r, CTL_BAD_INPUT, u);
            assert_refused(&state, huge_y, r, CTL_OVERFLOW, u);
        }
        ctl_reset(&state);
        ctl_init(&other);
    }
    return 0;
}
