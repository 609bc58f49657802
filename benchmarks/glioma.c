/* The glioma flow by Euler-Maruyama, 64 paths in lockstep, on the vector maths library. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { LANES = 64 };

static inline double uniform(uint64_t *a, uint64_t *b, uint64_t *c, uint64_t count) {
    uint64_t bits = *a + *b + count; /* SFC64 */
    *a = *b ^ (*b >> 11);
    *b = *c + (*c << 3);
    *c = ((*c << 24) | (*c >> 40)) + bits;
    bits = (bits >> 12) | 0x3FF0000000000000u;
    double one_to_two;
    memcpy(&one_to_two, &bits, sizeof bits);
    return 2 - one_to_two;
}

/* x and z hold the start and receive the end. paths is a multiple of 64, and steps is even. */
void glioma(double *restrict xs, double *restrict zs, const uint64_t *seeds, long paths,
            long steps, double h, double v, double k_plus, double k_minus, double a_minus_b) {
    for (long first = 0; first < paths; first += LANES) {
        _Alignas(64) double x[LANES], z[LANES], dw[2][LANES];
        _Alignas(64) uint64_t state[3][LANES];
        memcpy(x, xs + first, sizeof x);
        memcpy(z, zs + first, sizeof z);
        memcpy(state, seeds + 3 * first, sizeof state);
        for (long n = 0; n < steps; n += 2) {
            for (int i = 0; i < LANES; i++) {
                double u = uniform(&state[0][i], &state[1][i], &state[2][i], n);
                double w = uniform(&state[0][i], &state[1][i], &state[2][i], n + 1);
                /* One sine is enough, and gcc would fuse sin and cos into a scalar call. */
                double radius = sqrt(-2 * h * log(u)), sine = sin(2 * M_PI * w);
                dw[0][i] = radius * sine;
                dw[1][i] = radius * copysign(sqrt(1 - sine * sine), fabs(w - 0.5) - 0.25);
            }
            for (int half = 0; half < 2; half++)
                for (int i = 0; i < LANES; i++) {
                    double A = 1 / (1 + exp(-x[i])), kappa = k_plus * A + k_minus;
                    double g = k_plus * k_minus * v * A * (1 - A) / (kappa * kappa);
                    double zx = z[i] * x[i];
                    x[i] += ((z[i] / 2 + a_minus_b) * zx + v) * h + zx * dw[half][i];
                    z[i] += (g - kappa * z[i]) * h;
                }
        }
        memcpy(xs + first, x, sizeof x);
        memcpy(zs + first, z, sizeof z);
    }
}
