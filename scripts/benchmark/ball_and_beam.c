/* The plant and hardware of ball-and-beam.yaml, written by hand around its exported controller.
 *
 * This is what an engineer would write for a Monte Carlo: one pass of RK4 for each draw, with no
 * check of the step and no verdict. The controller is exported with the prefix ctl.
 */
#include <math.h>

#include "ctl.h"

#define DELAY 2 /* samples */

static double clip(double value, double most)
{
    return value > most ? most : value < -most ? -most : value;
}

/* The states are the ball's position and speed, and the servo's angle. */
static void rates(const double *x, double goal, double omega, double gravity, double knock, double *dx)
{
    dx[0] = x[1];
    dx[1] = gravity * sin(omega * x[2] + knock) - 0.05 * x[1];
    dx[2] = clip((goal - x[2]) / 0.06, 2.0);
}

/* One run, with `steps` RK4 steps a sample. `noise` and `position` have an entry for each sample. */
void run(double omega, double rolling, long samples, long steps, const double *noise, double *position)
{
    const double h = CTL_SAMPLE_TIME / steps, gravity = 9.81 * rolling;
    double x[3] = {0.0, 0.0, 0.0};
    ctl_state controller;
    ctl_init(&controller);
    for (long k = 0; k < samples; ++k) {
        const double t = (k + 0.5) * CTL_SAMPLE_TIME;
        const double r = t > 1.0 ? 0.15 : 0.0, knock = t > 8.0 ? 0.02 : 0.0;
        position[k] = x[0];
        const double seen = position[k < DELAY ? 0 : k - DELAY] + noise[k];
        const double y = 0.001 * floor(1000.0 * seen + 0.5);
        double command;
        ctl_step_command(&controller, &y, &r, &command);
        const double goal = clip(command, 0.25);
        for (long step = 0; step < steps; ++step) {
            double a[3], b[3], c[3], d[3], at[3];
            rates(x, goal, omega, gravity, knock, a);
            for (int i = 0; i < 3; ++i) at[i] = x[i] + 0.5 * h * a[i];
            rates(at, goal, omega, gravity, knock, b);
            for (int i = 0; i < 3; ++i) at[i] = x[i] + 0.5 * h * b[i];
            rates(at, goal, omega, gravity, knock, c);
            for (int i = 0; i < 3; ++i) at[i] = x[i] + h * c[i];
            rates(at, goal, omega, gravity, knock, d);
            for (int i = 0; i < 3; ++i) x[i] += h / 6.0 * (a[i] + 2.0 * (b[i] + c[i]) + d[i]);
        }
    }
}
