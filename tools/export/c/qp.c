/* The point nearest to zero within linear bounds, by the dual active-set method of Goldfarb and Idnani (1983).
 *
 * It starts at zero. Each iteration moves towards the most violated bound while the active ones hold, until that bound
 * is met and becomes active too, or until an active one's multiplier reaches zero and it is dropped. The Hessian is the
 * identity, so the only factors are q r of the active normals.
 */
#include <string.h>

#include "arithmetic.h"
#include "mpc.h"

#define MOST_ITERATIONS 500
#define TOLERANCE 1e-9
#define DEPENDENT 1e-8 /* the sine of the angle to the active normals' span, below which a normal is taken to be in it */

/* The row that z is furthest outside of, or -1. `sign` turns it into sign row z >= bound, which z is `gap` short of. */
static int most_violated(const windloop_qp *qp, int rows, int n, double *sign, double *gap) {
    int worst = -1;
    double furthest = 0;
    for (int i = 0; i < rows; i++) {
        if (qp->held[i]) continue;
        double value = dot(qp->matrix[i], qp->z, n), excess = most(qp->lower[i] - value, value - qp->upper[i]);
        if (excess > TOLERANCE && excess > furthest * qp->lengths[i]) {
            worst = i;
            furthest = excess / most(qp->lengths[i], 1e-100);
            *sign = value < qp->lower[i] ? 1 : -1;
            *gap = excess;
        }
    }
    return worst;
}

/* Splits a normal into q r[count] and a rest, which it leaves in q[count]. Returns the length of that. */
static double project(windloop_qp *qp, int count, int n, const double *row, double sign) {
    double *rest = qp->q[count], *along = qp->r[count];
    for (int i = 0; i < n; i++) rest[i] = sign * row[i];
    memset(along, 0, sizeof qp->r[0]);
    for (int pass = 0; pass < 2; pass++) /* Gram-Schmidt loses orthogonality in one pass, and not in two */
        for (int j = 0; j < count; j++) {
            double part = dot(qp->q[j], rest, n);
            along[j] += part;
            add_scaled(rest, -part, qp->q[j], n);
        }
    return sqrt(dot(rest, rest, n));
}

static void drop(windloop_qp *qp, int count, int n, int place) {
    qp->held[qp->active[place]] = 0;
    for (int j = place; j < count; j++) { /* with the multiplier of the one that is on its way in */
        qp->active[j] = qp->active[j + 1];
        qp->multipliers[j] = qp->multipliers[j + 1];
        memcpy(qp->r[j], qp->r[j + 1], sizeof qp->r[0]);
    }
    for (int j = place; j < count - 1; j++) {
        double length = hypot(qp->r[j][j], qp->r[j][j + 1]), c = qp->r[j][j] / length, s = qp->r[j][j + 1] / length;
        for (int k = j; k < count - 1; k++) rotate(&qp->r[k][j], &qp->r[k][j + 1], c, s, 1);
        rotate(qp->q[j], qp->q[j + 1], c, s, n);
    }
}

int windloop_least_distance(windloop_qp *qp, int rows, int n) {
    int count = 0, row = -1;
    double sign = 0, gap = 0;
    memset(qp->z, 0, sizeof qp->z);
    memset(qp->held, 0, sizeof qp->held);
    for (int i = 0; i < rows; i++) {
        qp->lengths[i] = sqrt(dot(qp->matrix[i], qp->matrix[i], n));
        if (!(qp->lower[i] <= qp->upper[i] && qp->lengths[i] < HUGE_VAL)) return 0; /* a NaN would pass for no bound */
    }
    for (qp->iterations = 0; qp->iterations < MOST_ITERATIONS; qp->iterations++) {
        if (row < 0) {
            if ((row = most_violated(qp, rows, n, &sign, &gap)) < 0) return dot(qp->z, qp->z, n) < HUGE_VAL;
            qp->multipliers[count] = 0;
        }
        double length = project(qp, count, n, qp->matrix[row], sign), falls[WINDLOOP_VARIABLES + 1];
        int independent = count < n && length > DEPENDENT * qp->lengths[row], blocking = -1;
        double step = independent ? gap / (length * length) : HUGE_VAL;
        /* How fast each active multiplier falls as the new one rises. */
        memcpy(falls, qp->r[count], sizeof falls);
        for (int j = count - 1; j >= 0; j--) {
            falls[j] /= qp->r[j][j];
            add_scaled(falls, -falls[j], qp->r[j], j);
            if (falls[j] > 0 && qp->multipliers[j] / falls[j] < step) {
                step = most(qp->multipliers[j], 0) / falls[j];
                blocking = j;
            }
        }
        if (!(step < HUGE_VAL)) return 0; /* no point is within all the bounds */
        add_scaled(qp->multipliers, -step, falls, count);
        qp->multipliers[count] += step;
        if (independent) {
            add_scaled(qp->z, step, qp->q[count], n);
            gap -= step * length * length;
        }
        if (blocking >= 0) {
            drop(qp, count--, n, blocking);
            continue;
        }
        for (int i = 0; i < n; i++) qp->q[count][i] /= length;
        qp->r[count][count] = length;
        qp->active[count++] = row;
        qp->held[row] = 1;
        row = -1;
    }
    return 0;
}
