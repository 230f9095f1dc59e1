/* The academic example's closed loop, written by hand: the benchmark's yardstick.
 *
 * It integrates what l1ctl's kernel does (plant, controller, reference system, desired response)
 * by RK4, and like the kernel it evaluates the terms of t alone once for each distinct time.
 * The design's numbers come in at run time, as they do for the kernel.
 */
#include <math.h>

typedef struct {
    double A_m[3][3], B_m[3], C_m[2][3], H[3][2], A_v[3][3], K_v[3][2], L_v[3][2];
    double CA[2][3], CB[2], E_y[2], A_f[2][2], B_f[2], B_d[2], C_f[2];
    double A_z, B_z, K_g, alpha, gamma, omega;
    double centre[3], radius[3], outer[3];
} Design;

enum { X = 0, V = 3, Y = 6, XU = 8, XD = 9, EST = 11, XR = 14, XDR = 17, XM = 19, SIZE = 22 };

typedef struct { double r, f; } Clock;

static Clock clock_at(double t)
{
    Clock c = {2 + 2 * sin(3 * t), 0.8 * (1 - exp(-0.7 * t)) + 2};
    return c;
}

static inline double dot3(const double *a, const double *b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static inline double dot2(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1]; }

static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double f_of_x(const double *x)
{
    return 0.11 * dot3(x, x) + 0.23 * x[0] * x[0] * tanh(0.5 * x[0]) + 1.24 * x[1] * x[2];
}

static inline double project(const Design *d, int k, double estimate, double push)
{
    double offset = estimate - d->centre[k], inner = d->radius[k] * d->radius[k];
    if (offset * offset > inner && offset * push > 0)
        push *= 1 - (offset * offset - inner) / (d->outer[k] * d->outer[k] - inner);
    return d->gamma * push;
}

static void rates(const Design *restrict d, Clock c, const double *restrict s, double *restrict ds)
{
    double y[2], y_tilde[2], x_v[3], u_z = s[XU], size = fabs(u_z), goal = d->K_g * c.r;
    for (int i = 0; i < 2; i++) {
        y[i] = dot3(d->C_m[i], s + X);
        y_tilde[i] = s[Y + i] - y[i];
    }
    for (int i = 0; i < 3; i++) {
        x_v[i] = s[V + i] + dot2(d->H[i], y);
        size = larger(size, fabs(x_v[i]));
    }
    double u = dot2(d->C_f, s + XD), e_y = dot2(d->E_y, y_tilde);
    double eta = s[EST] * u_z + s[EST + 1] * size + s[EST + 2];
    double drive = d->omega * u + f_of_x(s + X) + c.f;
    double drive_ref = d->omega * dot2(d->C_f, s + XDR) + f_of_x(s + XR) + c.f;
    for (int i = 0; i < 3; i++) {
        ds[X + i] = dot3(d->A_m[i], s + X) + d->B_m[i] * drive;
        ds[XR + i] = dot3(d->A_m[i], s + XR) + d->B_m[i] * drive_ref;
        ds[XM + i] = dot3(d->A_m[i], s + XM) + d->B_m[i] * goal;
        ds[V + i] = dot3(d->A_v[i], x_v) - dot2(d->K_v[i], y) - dot2(d->L_v[i], y_tilde);
    }
    for (int i = 0; i < 2; i++) {
        ds[Y + i] = -d->alpha * y_tilde[i] + dot3(d->CA[i], x_v) + d->CB[i] * eta;
        ds[XD + i] = dot2(d->A_f[i], s + XD) + d->B_d[i] * goal - d->B_f[i] * eta;
        ds[XDR + i] = dot2(d->A_f[i], s + XDR) + d->B_d[i] * (goal - drive_ref);
    }
    ds[XU] = d->A_z * s[XU] + d->B_z * u;
    ds[EST] = project(d, 0, s[EST], -u_z * e_y);
    ds[EST + 1] = project(d, 1, s[EST + 1], -size * e_y);
    ds[EST + 2] = project(d, 2, s[EST + 2], -e_y);
}

/* Run from x0, and write x and x_ref at each of `outputs` times, `steps` steps apart. */
void run(const Design *d, const double *x0, double h, long steps, long outputs, double *record)
{
    double s[SIZE] = {0}, stage[SIZE], k1[SIZE], k2[SIZE], k3[SIZE], k4[SIZE];
    for (int i = 0; i < 3; i++) s[X + i] = x0[i];
    for (int i = 0; i < 2; i++) s[Y + i] = dot3(d->C_m[i], x0);
    s[EST] = 1;
    Clock start = clock_at(0);
    for (long output = 0; output < outputs; output++) {
        for (int i = 0; i < 3; i++) {
            record[6 * output + i] = s[X + i];
            record[6 * output + 3 + i] = s[XR + i];
        }
        for (long step = output * steps; output + 1 < outputs && step < (output + 1) * steps; step++) {
            Clock middle = clock_at((step + 0.5) * h), end = clock_at((step + 1) * h);
            rates(d, start, s, k1);
            for (int i = 0; i < SIZE; i++) stage[i] = s[i] + 0.5 * h * k1[i];
            rates(d, middle, stage, k2);
            for (int i = 0; i < SIZE; i++) stage[i] = s[i] + 0.5 * h * k2[i];
            rates(d, middle, stage, k3);
            for (int i = 0; i < SIZE; i++) stage[i] = s[i] + h * k3[i];
            rates(d, end, stage, k4);
            for (int i = 0; i < SIZE; i++) s[i] += h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);
            start = end;
        }
    }
}
