/* The true plant, actuators and sensors around an exported controller with the prefix c.
 * user_plant.py writes plant.h from the spec. Nothing here comes from l1ctl's simulator. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "c.h"

enum { NX = C_NX, NU = C_NU, NY = C_NY, NR = C_NR, STEPS = 16 /* in a sample */ };
static const double H = C_SAMPLE_TIME / STEPS;

/* The integrated state: the plant's, then each actuator's lag, output and rate of output. */
enum { LAG = NX, OUTPUT = LAG + NU, OUTPUT_RATE = OUTPUT + NU, NZ = OUTPUT_RATE + NU };

/* A row of the trace has the states, the commands and the actuators' outputs. */
enum { COMMAND = NX, APPLIED = COMMAND + NU, ROW = APPLIED + NU };

/* What the spec states, at one time and for one draw of its parameters. */
typedef struct {
    double x0[NX], omega[NU], reference[NR], C[NY * NX];
    double input_delay[NU], low[NU], high[NU], actuator_lag[NU], rate_limit[NU];
    double num[NU], den1[NU], den0[NU]; /* num/(s^2 + den1 s + den0), or zeros for none */
    double measurement_delay[NY], noise_bound[NY], quantization[NY];
} stated;

/* It has the plant's equations, any baseline of the user's own, and the macros used below. Each
 * of the NTAPS inputs of those equations is an actuator's output after a dead time. */
#include "plant.h"

static double clip(double value, double low, double high) { return fmin(fmax(value, low), high); }

/* A NaN stands for the spec's own value. */
static double or_stated(double value, double own) { return isnan(value) ? own : value; }

static double lagged(const stated *s, const double *z, const double *goal, int j)
{
    return s->actuator_lag[j] ? z[LAG + j] : goal[j];
}

static double output(const stated *s, const double *z, const double *goal, int j)
{
    return s->num[j] ? z[OUTPUT + j] : lagged(s, z, goal, j);
}

/* `outputs` points to the actuators' outputs at this stage. Those at the same stage of earlier steps
 * lie before it, for the dead times. */
static void rates(const stated *s, const double *p, const double *gain, const double *goal,
                  double t, const double *z, double *outputs, double *dz)
{
    double u[NTAPS];
    for (int j = 0; j < NU; ++j) {
        double wanted = s->actuator_lag[j] ? (goal[j] - z[LAG + j]) / s->actuator_lag[j] : 0;
        dz[LAG + j] = clip(wanted, -s->rate_limit[j], s->rate_limit[j]);
        dz[OUTPUT + j] = z[OUTPUT_RATE + j];
        dz[OUTPUT_RATE + j] = s->num[j] * lagged(s, z, goal, j)
            - s->den1[j] * z[OUTPUT_RATE + j] - s->den0[j] * z[OUTPUT + j];
        outputs[j] = output(s, z, goal, j);
    }
    for (int k = 0; k < NTAPS; ++k) {
        const int j = TAP_INPUT[k], back = lround(TAP_DELAY[k] / H);
        const double late = t > back * H ? outputs[j - back * 4 * NU] : 0;
        u[k] = U_REST[j] + or_stated(gain[j], s->omega[j]) * late;
    }
    plant_rates(p, t, z, u, dz);
}

static void runge_kutta(const stated *s, const double *p, const double *gain, const double *goal,
                        double t, double *outputs, double *z)
{
    static const double node[4] = {0, 0.5, 0.5, 1}, weight[4] = {1, 2, 2, 1};
    double slope[NZ] = {0}, sum[NZ] = {0}, stage[NZ];
    for (int k = 0; k < 4; ++k) {
        /* The time stays just within the step, so that a jump at either end falls on its own side. */
        const double time = t + clip(node[k], 1e-7, 1 - 1e-7) * H;
        for (int i = 0; i < NZ; ++i) stage[i] = z[i] + node[k] * H * slope[i];
        rates(s, p, gain, goal, time, stage, outputs + k * NU, slope);
        for (int i = 0; i < NZ; ++i) sum[i] += weight[k] * slope[i];
    }
    for (int i = 0; i < NZ; ++i) z[i] += H / 6 * sum[i];
}

static int slews(const stated *s, int j) { return !s->actuator_lag[j] && isfinite(s->rate_limit[j]); }

/* Move `position` towards `goal` at a limited rate, with no lag. Returns its mean over the step. */
static double slew(double *position, double goal, double rate)
{
    double move = clip(goal - *position, -rate * H, rate * H);
    *position += move;
    return *position - move * fabs(move) / (2 * rate * H);
}

/* `past` has the plant's state at every step up to `now`. `noise` is in parts of its bound. */
static void read_sensors(const stated *s, const double *past, long now, const double *noise,
                         double *y)
{
    for (int i = 0; i < NY; ++i) {
        long then = now - lround(s->measurement_delay[i] / H);
        const double *x = past + (then > 0 ? then : 0) * NX;
        y[i] = noise[i] * s->noise_bound[i];
        for (int k = 0; k < NX; ++k) y[i] += s->C[i * NX + k] * x[k];
        if (s->quantization[i]) y[i] = s->quantization[i] * round(y[i] / s->quantization[i]);
    }
}

/* An angle that wraps is read from zero up to its period. */
static double wrapped(double angle, double period)
{
    return period ? angle - period * floor(angle / period) : angle;
}

static void state_from_sensors(const double *y, double *x)
{
#ifdef C_X_FROM_Y
    static const double inverse[NX][NY] = C_X_FROM_Y;
#else
    const double (*inverse)[NY] = INVERSE_OF_C;
#endif
    for (int k = 0; k < NX; ++k) {
        x[k] = X_REST[k];
        for (int i = 0; i < NY; ++i) x[k] += inverse[k][i] * (y[i] - Y_REST[i]);
    }
}

static void note_peak(double *peak, double value)
{
    *peak = isnan(value) ? INFINITY : fmax(*peak, fabs(value));
}

/* The user's own controller, beside an add-on. It works in deviations from the equilibrium. */
static void run_baseline(double *memory, const double *y, const double *r, double *baseline)
{
    double dy[NY], dr[NR], dx[NX] = {0};
    for (int i = 0; i < NY; ++i) {
        dy[i] = PERIOD[i] ? remainder(y[i] - Y_REST[i], PERIOD[i]) : y[i] - Y_REST[i];
        if (i < NR) dr[i] = PERIOD[i] ? remainder(r[i] - R_REST[i], PERIOD[i]) : r[i] - R_REST[i];
        for (int k = 0; k < NX; ++k) dx[k] += INVERSE_OF_C[k][i] * dy[i];
    }
    memcpy(baseline, U_REST, sizeof U_REST);
    own_baseline(memory, dy, dr, dx, baseline);
}

/* One run from power-up. `gains`, `references`, `noise` and `trace` have a row for each sample.
 * `peaks` gets the largest size at any step of each state, then of each command or actuator's
 * output, and last the largest share of a rate limit that is asked for. All those, and `start` and
 * `references`, are measured from the equilibrium. */
void run(long samples, const double *p, const double *start, const double *gains,
         const double *references, const double *noise, double *trace, double *peaks)
{
    double *past = malloc(samples * STEPS * NX * sizeof *past);
    double *outputs = malloc(samples * STEPS * 4 * NU * sizeof *outputs);
    double z[NZ] = {0}, goal[NU] = {0}, position[NU] = {0}, memory[64] = {0};
    stated s;
    c_state state;
    c_init(&state);
    read_stated(p, 0, &s);
    for (int i = 0; i < NX; ++i) z[i] = or_stated(X_REST[i] + start[i], s.x0[i]);

    for (long now = 0; now < samples * STEPS; ++now) {
        const long k = now / STEPS;
        memcpy(past + now * NX, z, NX * sizeof *z);
        if (now % STEPS == 0) {
            double y[NY], r[NR], x[NX], actuator[NU], baseline[NU], added[NU], command[NU];
            double *row = trace + k * ROW;
            read_stated(p, k * C_SAMPLE_TIME, &s);
            read_sensors(&s, past, now, noise + k * NY, y);
            for (int i = 0; i < NY; ++i) y[i] = wrapped(y[i], PERIOD[i]);
            state_from_sensors(y, x);
            if (EXACT_STATE) memcpy(x, z, sizeof x);
            for (int j = 0; j < NR; ++j) {
                r[j] = or_stated(R_REST[j] + references[k * NR + j], s.reference[j]);
                r[j] = wrapped(r[j], PERIOD[j]);
            }
            for (int j = 0; j < NU; ++j) {
                row[APPLIED + j] = output(&s, z, slews(&s, j) ? position : goal, j);
                actuator[j] = U_REST[j] + row[APPLIED + j];
            }
            if (IS_ADD_ON) run_baseline(memory, y, r, baseline);
            if (STEP_CALL != C_OK) note_peak(peaks + NX, INFINITY);
            for (int j = 0; j < NU && IS_ADD_ON; ++j) command[j] = baseline[j] + added[j];
            for (int i = 0; i < NX; ++i) row[i] = z[i] - X_REST[i];
            for (int j = 0; j < NU; ++j) row[COMMAND + j] = command[j] - U_REST[j];
            for (int i = 0; i < NX + NU; ++i) note_peak(peaks + i, row[i]);
        }
        for (int j = 0; j < NU; ++j) {
            long then = now - lround(s.input_delay[j] / H);
            double arrived = then < 0 ? 0 : trace[then / STEPS * ROW + COMMAND + j];
            goal[j] = clip(arrived, s.low[j], s.high[j]);
            /* With no lag, the limit counts as reached if a step takes longer than a sample. */
            double wanted = s.actuator_lag[j] ? (goal[j] - z[LAG + j]) / s.actuator_lag[j]
                                              : (goal[j] - position[j]) / C_SAMPLE_TIME;
            note_peak(peaks + NX + NU, wanted / s.rate_limit[j]);
            if (slews(&s, j)) goal[j] = slew(position + j, goal[j], s.rate_limit[j]);
        }
        runge_kutta(&s, p, gains + k * NU, goal, now * H, outputs + now * 4 * NU, z);
        for (int i = 0; i < NX; ++i) note_peak(peaks + i, z[i] - X_REST[i]);
        for (int j = 0; j < NU; ++j) note_peak(peaks + NX + j, output(&s, z, goal, j));
    }
    free(past);
    free(outputs);
}
