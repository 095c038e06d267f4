/* Small functions, as Python and NumPy have them. */
#ifndef WINDLOOP_ARITHMETIC_H
#define WINDLOOP_ARITHMETIC_H

#include <math.h>

#ifdef __FAST_MATH__
#error "The sensor checks need NaN. Build without -ffast-math."
#endif

#define TAU 6.283185307179586

/* With a NaN, these give their first argument. */
static inline double least(double a, double b) { return b < a ? b : a; }
static inline double most(double a, double b) { return b > a ? b : a; }
static inline double within(double x, double low, double high) { return least(most(x, low), high); }

static inline double modulo(double a, double b) {
    double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline double dot(const double *a, const double *b, int n) {
    double sums[4] = {0, 0, 0, 0}; /* four, so that none waits for the one before */
    int i = 0;
    for (; i + 4 <= n; i += 4) {
        sums[0] += a[i] * b[i];
        sums[1] += a[i + 1] * b[i + 1];
        sums[2] += a[i + 2] * b[i + 2];
        sums[3] += a[i + 3] * b[i + 3];
    }
    for (; i < n; i++) sums[0] += a[i] * b[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* y += factor x */
static inline void add_scaled(double *y, double factor, const double *x, int n) {
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}

/* A Givens rotation of two vectors. */
static inline void rotate(double *a, double *b, double c, double s, int n) {
    for (int i = 0; i < n; i++) {
        double first = a[i];
        a[i] = c * first + s * b[i];
        b[i] = c * b[i] - s * first;
    }
}

/* The last place from first to last whose value is no more than x, or else first. The values rise. */
static inline int bisect(double x, const double *values, int first, int last) {
    while (first < last) {
        int middle = (first + last + 1) / 2;
        if (values[middle] <= x) first = middle;
        else last = middle - 1;
    }
    return first;
}

static inline double interp(double x, const double *xs, const double *ys, int n) {
    int i = bisect(x, xs, 0, n - 1);
    if (isnan(x)) return x;
    if (x <= xs[i] || i == n - 1) return ys[i];
    return (ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i]) * (x - xs[i]) + ys[i];
}

/* The four cubic B-splines that are not zero at x, by the recurrence of Cox and de Boor. Returns the first's number. */
static inline int basis(double x, const double *knots, int n, double *b) {
    int k = bisect(x = within(x, knots[3], knots[n - 4]), knots, 3, n - 5);
    b[0] = 1;
    for (int degree = 1; degree <= 3; degree++) {
        double carried = 0;
        for (int i = 0; i < degree; i++) {
            double left = knots[k + 1 + i - degree], right = knots[k + 1 + i], share = b[i] / (right - left);
            b[i] = carried + share * (right - x);
            carried = share * (x - left);
        }
        b[degree] = carried;
    }
    return k - 3;
}

static inline double spline(double x, double y, const double *xs, int nx, const double *ys, int ny, const double *weights) {
    double by_x[4], by_y[4], sum = 0;
    int row = basis(x, xs, nx, by_x), column = basis(y, ys, ny, by_y);
    for (int i = 0; i < 4; i++) sum += by_x[i] * dot(weights + (row + i) * (ny - 4) + column, by_y, 4);
    return sum;
}

#endif
