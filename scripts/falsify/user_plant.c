/* The true plant, actuators and sensors around an exported controller with the prefix c.
 * user_plant.py writes plant.h from the spec. Nothing here comes from l1ctl's simulator. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "c.h"

enum { NX = C_NX, NU = C_NU, NY = C_NY, NR = C_NR, STEPS = 16 /* in a sample */ };

/* The integrated state: the plant's, then each actuator's lag, output and rate of output. */
enum { LAG = NX, OUTPUT = LAG + NU, OUTPUT_RATE = OUTPUT + NU, NZ = OUTPUT_RATE + NU };

/* What the spec states, at one time and for one draw of its parameters. */
typedef struct {
    double x0[NX], omega[NU], reference[NR], C[NY * NX];
    double input_delay[NU], low[NU], high[NU], actuator_lag[NU], rate_limit[NU];
    double num[NU], den1[NU], den0[NU]; /* num/(s^2 + den1 s + den0), or zeros for none */
    double measurement_delay[NY], noise_bound[NY], quantization[NY];
} stated;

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

static void rates(const stated *s, const double *p, const double *gain, const double *goal,
                  double t, const double *z, double *dz)
{
    double u[NU];
    for (int j = 0; j < NU; ++j) {
        double wanted = s->actuator_lag[j] ? (goal[j] - z[LAG + j]) / s->actuator_lag[j] : 0;
        dz[LAG + j] = clip(wanted, -s->rate_limit[j], s->rate_limit[j]);
        dz[OUTPUT + j] = z[OUTPUT_RATE + j];
        dz[OUTPUT_RATE + j] = s->num[j] * lagged(s, z, goal, j)
            - s->den1[j] * z[OUTPUT_RATE + j] - s->den0[j] * z[OUTPUT + j];
        u[j] = U_REST[j] + or_stated(gain[j], s->omega[j]) * output(s, z, goal, j);
    }
    plant_rates(p, t, z, u, dz);
}

static void runge_kutta(const stated *s, const double *p, const double *gain, const double *goal,
                        double t, double h, double *z)
{
    static const double node[4] = {0, 0.5, 0.5, 1}, weight[4] = {1, 2, 2, 1};
    double slope[NZ] = {0}, sum[NZ] = {0}, stage[NZ];
    for (int k = 0; k < 4; ++k) {
        for (int i = 0; i < NZ; ++i) stage[i] = z[i] + node[k] * h * slope[i];
        rates(s, p, gain, goal, t + node[k] * h, stage, slope);
        for (int i = 0; i < NZ; ++i) sum[i] += weight[k] * slope[i];
    }
    for (int i = 0; i < NZ; ++i) z[i] += h / 6 * sum[i];
}

/* Move `position` towards `goal` at a limited rate, with no lag. Returns its mean over the step. */
static double slew(double *position, double goal, double rate, double h)
{
    double move = clip(goal - *position, -rate * h, rate * h);
    *position += move;
    return *position - move * fabs(move) / (2 * rate * h);
}

/* `past` has the plant's state at every step up to `now`. `noise` is in parts of its bound. */
static void read_sensors(const stated *s, const double *past, long now, double h,
                         const double *noise, double *y)
{
    for (int i = 0; i < NY; ++i) {
        long then = now - lround(s->measurement_delay[i] / h);
        const double *x = then >= 0 ? past + then * NX : SENSORS_START_AT_X0 ? past : X_REST;
        y[i] = noise[i] * s->noise_bound[i];
        for (int k = 0; k < NX; ++k) y[i] += s->C[i * NX + k] * x[k];
        if (s->quantization[i]) y[i] = s->quantization[i] * round(y[i] / s->quantization[i]);
    }
}

static void state_from_sensors(const double *y, double *x)
{
#ifdef C_X_FROM_Y
    static const double inverse[NX][NY] = C_X_FROM_Y;
#else
    static const double inverse[NX][NY] = INVERSE_OF_C;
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

/* One run from power-up. `gains`, `references`, `noise` and `trace` have a row for each sample.
 * `trace` gets the states and the commands, and `peaks` their largest sizes at any step, those of
 * the actuators' outputs included. All those, and `start`, are measured from the equilibrium. */
void run(long samples, const double *p, const double *start, const double *gains,
         const double *references, const double *noise, double *trace, double *peaks)
{
    const double h = C_SAMPLE_TIME / STEPS;
    double *past = malloc(samples * STEPS * NX * sizeof *past);
    double z[NZ] = {0}, goal[NU] = {0}, position[NU] = {0};
    stated s;
    c_state state;
    c_init(&state);
    read_stated(p, 0, &s);
    for (int i = 0; i < NX; ++i) z[i] = or_stated(X_REST[i] + start[i], s.x0[i]);

    for (long now = 0; now < samples * STEPS; ++now) {
        const long k = now / STEPS;
        read_stated(p, now * h, &s);
        memcpy(past + now * NX, z, NX * sizeof *z);
        if (now % STEPS == 0) {
            double y[NY], r[NR], x[NX], actuator[NU], command[NU], *row = trace + k * (NX + NU);
            read_sensors(&s, past, now, h, noise + k * NY, y);
            state_from_sensors(y, x);
            if (EXACT_STATE) memcpy(x, z, sizeof x);
            for (int j = 0; j < NR; ++j) r[j] = or_stated(references[k * NR + j], s.reference[j]);
            for (int j = 0; j < NU; ++j) actuator[j] = U_REST[j] + output(&s, z, goal, j);
            if (STEP_CALL != C_OK) note_peak(peaks + NX, INFINITY);
            for (int i = 0; i < NX; ++i) row[i] = z[i] - X_REST[i];
            for (int j = 0; j < NU; ++j) row[NX + j] = command[j] - U_REST[j];
            for (int i = 0; i < NX + NU; ++i) note_peak(peaks + i, row[i]);
        }
        for (int j = 0; j < NU; ++j) {
            long then = now - lround(s.input_delay[j] / h);
            double arrived = then < 0 ? 0 : trace[then / STEPS * (NX + NU) + NX + j];
            goal[j] = clip(arrived, s.low[j], s.high[j]);
            if (!s.actuator_lag[j] && isfinite(s.rate_limit[j]))
                goal[j] = slew(position + j, goal[j], s.rate_limit[j], h);
        }
        runge_kutta(&s, p, gains + k * NU, goal, now * h, h, z);
        for (int i = 0; i < NX; ++i) note_peak(peaks + i, z[i] - X_REST[i]);
        for (int j = 0; j < NU; ++j) note_peak(peaks + NX + j, output(&s, z, goal, j));
    }
    free(past);
}
