// The Barenblatt case for m = 2 by explicit differences of u^3 / 3, with five points in 2D and seven in 3D.
//
// usage: explicit_peer CELLS HALF_WIDTH, built with -DDIMENSION=2 or 3. Prints one line of JSON.
// The nodes start from the means of the data around them, so the mass is right. The error is that of the multilinear field.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static const double RADIUS = 0.15, BETA = 1.0 / (2 * DIMENSION + 2);
// The limit of stability is 1 / (2 DIMENSION).
static const double COURANT = 0.48 / DIMENSION;
// Midpoints along an edge of a cell, for the means and the error: at the front, and elsewhere.
enum { FINE = DIMENSION == 2 ? 32 : 12, COARSE = 4 };

static long cells, row, plane, layers;
static double half_width, h;

// At `age` times the starting time, at a place in units of h from the first node.
static double exact(double age, double i, double j, double k) {
    double x = i * h - half_width, y = j * h - half_width, z = DIMENSION == 3 ? k * h - half_width : 0;
    double growth = pow(age, BETA), level = 1 - (x * x + y * y + z * z) / (RADIUS * growth * RADIUS * growth);
    return level > 0 ? sqrt(level) / pow(growth, DIMENSION) : 0;
}

static int samples(double age, double i, double j, double k) {
    double centre = 0.5 * cells, radius = hypot(hypot(i - centre, j - centre), DIMENSION == 3 ? k - centre : 0);
    return fabs(radius - RADIUS * pow(age, BETA) / h) < 2 ? FINE : COARSE;
}

static void start(double *u) {
    for (long at = 0; at < plane * layers; at++) {
        long i = at % row, j = at / row % row, k = at / plane;
        int n = samples(1, i, j, k), count = n * n * (DIMENSION == 3 ? n : 1);
        for (int s = 0; s < count; s++)
            u[at] += exact(1, i + (s % n + 0.5) / n - 0.5, j + (s / n % n + 0.5) / n - 0.5, k + (s / n / n + 0.5) / n - 0.5) / count;
    }
}

// Advances u, and makes `next` its cube. Returns the peak. The outermost nodes stay 0.
static double step(double *restrict u, const double *restrict cube, double *restrict next, double factor) {
    double peak = 0;
    for (long k = DIMENSION - 2; k < (DIMENSION == 3 ? cells : 1); k++)
        for (long j = 1; j < cells; j++)
            for (long first = k * plane + j * row, at = first + 1; at < first + cells; at++) {
                double around = cube[at - 1] + cube[at + 1] + cube[at - row] + cube[at + row];
                if (DIMENSION == 3) around += cube[at - plane] + cube[at + plane];
                double value = u[at] + factor * (around - 2 * DIMENSION * cube[at]);
                u[at] = value;
                next[at] = value * value * value;
                peak = fmax(peak, value);
            }
    return peak;
}

static double l2_error(const double *u) {
    double sum = 0;
    for (long at = 0; at < plane * layers; at++) {
        long i = at % row, j = at / row % row, k = at / plane;
        if (i == cells || j == cells || k == cells) continue;
        int n = samples(3, i + 0.5, j + 0.5, k + 0.5), count = n * n * (DIMENSION == 3 ? n : 1);
        for (int s = 0; s < count; s++) {
            double a = (s % n + 0.5) / n, b = (s / n % n + 0.5) / n, c = DIMENSION == 3 ? (s / n / n + 0.5) / n : 0;
            double error = -exact(3, i + a, j + b, k + c);
            for (int corner = 0; corner < 1 << DIMENSION; corner++) {
                int x = corner & 1, y = corner >> 1 & 1, z = corner >> 2;
                error += (x ? a : 1 - a) * (y ? b : 1 - b) * (z ? c : 1 - c) * u[at + x + y * row + z * plane];
            }
            sum += error * error / count;
        }
    }
    return sqrt(sum * pow(h, DIMENSION));
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int count, char **words) {
    if (count != 3 || (cells = atol(words[1])) < 2 || (half_width = atof(words[2])) <= 0) {
        fputs("usage: explicit_peer CELLS HALF_WIDTH\n", stderr);
        return 2;
    }
    h = 2 * half_width / cells, row = cells + 1, plane = row * row, layers = DIMENSION == 3 ? row : 1;
    long nodes = plane * layers;
    double *u = calloc(3 * nodes, sizeof(double));
    if (!u) {
        perror("explicit_peer");
        return 1;
    }
    double *cube = u + nodes, *next = cube + nodes;
    start(u);
    for (long at = 0; at < nodes; at++) cube[at] = u[at] * u[at] * u[at];

    double started = seconds(), peak = 1;
    for (double left = 2 * BETA * RADIUS * RADIUS; left > 0;) {
        double length = fmin(left, COURANT * h * h / (peak * peak)), *written = next;
        peak = step(u, cube, next, length / (3 * h * h));
        next = cube, cube = written, left -= length;
    }
    double time_loop = seconds() - started;
    printf("{\"time_loop\": %.9g, \"l2_error\": %.9g}\n", time_loop, l2_error(u));
}
