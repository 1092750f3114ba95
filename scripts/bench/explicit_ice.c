// Halfar's dome of inputs/halfar.toml by Mahaffy's explicit differences, with the diffusivity at the cells' centres.
//
// usage: explicit_ice CELLS HALF_WIDTH. Prints one line of JSON, with the L1 error of the bilinear field over the volume.
// The nodes start from the means of the data around them, and each step is just under the stable one.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static const double RADIUS = 0.75, BETA = 1.0 / 18, LAST_AGE = 10, COURANT = 0.16;
enum { SAMPLES = 8 };

static double exact(double age, double x, double y) {
    double growth = pow(age, BETA), level = 1 - pow(hypot(x, y) / (RADIUS * growth), 4.0 / 3);
    return level > 0 ? pow(level, 3.0 / 7) / (growth * growth) : 0;
}

// Fills the diffusivity of each cell, times h^2, and returns the largest.
static double diffusivities(long n, const double *restrict u, double *restrict d) {
    double largest = 0;
    for (long j = 0; j < n - 1; j++)
        for (long at = j * n; at < j * n + n - 1; at++) {
            double a = u[at], b = u[at + 1], c = u[at + n], e = u[at + n + 1];
            double mean = 0.25 * (a + b + c + e), square = mean * mean;
            d[at] = square * square * mean * 0.5 * ((e - a) * (e - a) + (b - c) * (b - c));
            largest = fmax(largest, d[at]);
        }
    return largest;
}

static void step(long n, const double *restrict u, const double *restrict d, double *restrict next, double factor) {
    for (long j = 1; j < n - 1; j++)
        for (long at = j * n + 1; at < j * n + n - 1; at++) {
            double ne = d[at], nw = d[at - 1], se = d[at - n], sw = d[at - n - 1], own = u[at];
            next[at] = own + factor * ((ne + se) * (u[at + 1] - own) + (nw + sw) * (u[at - 1] - own) +
                                       (ne + nw) * (u[at + n] - own) + (se + sw) * (u[at - n] - own));
        }
}

int main(int count, char **words) {
    if (count != 3) return 2;
    long n = atol(words[1]) + 1;
    double half = atof(words[2]), h = 2 * half / (n - 1), error = 0, volume = 0;
    double *u = calloc(n * n, sizeof *u), *next = calloc(n * n, sizeof *u), *d = calloc(n * n, sizeof *u);
    for (long at = 0; at < n * n; at++)
        for (int s = 0; s < SAMPLES * SAMPLES; s++) {
            double a = (s % SAMPLES + 0.5) / SAMPLES - 0.5, b = (s / SAMPLES + 0.5) / SAMPLES - 0.5;
            u[at] += exact(1, (at % n + a) * h - half, (at / n + b) * h - half) / (SAMPLES * SAMPLES);
        }
    clock_t started = clock();
    for (double left = (LAST_AGE - 1) * BETA * pow(7.0 / 4, 3) * pow(RADIUS, 4); left > 0;) {
        double dt = fmin(left, COURANT * pow(h, 4) / diffusivities(n, u, d)), *last = u;
        step(n, u, d, next, 0.5 * dt / pow(h, 4));
        u = next, next = last, left -= dt;
    }
    double seconds = (double)(clock() - started) / CLOCKS_PER_SEC;
    for (long at = 0; at < n * (n - 1); at++)
        for (int s = 0; s < SAMPLES * SAMPLES && at % n < n - 1; s++) {
            double a = (s % SAMPLES + 0.5) / SAMPLES, b = (s / SAMPLES + 0.5) / SAMPLES;
            double right = exact(LAST_AGE, (at % n + a) * h - half, (at / n + b) * h - half);
            error += fabs((1 - b) * ((1 - a) * u[at] + a * u[at + 1]) + b * ((1 - a) * u[at + n] + a * u[at + n + 1]) - right);
            volume += right;
        }
    printf("{\"time_loop\": %g, \"l1_error\": %g}\n", seconds, error / volume);
}
