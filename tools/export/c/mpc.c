/* The scheduled Kalman filter, and the MPC's constraints: ScheduledKalman, KalmanFilter, TrackingQP and LinearMPC. */
#include "mpc.h"

#include <string.h>

#include "arithmetic.h"

enum { STATES = WINDLOOP_STATES, SENSORS = WINDLOOP_SENSORS, OUTPUTS = WINDLOOP_TIMES * WINDLOOP_BOUNDS };
#define SETTLING_STEPS 400
#define NO_SLACK 1e-6

static double row_times(const windloop_matrix *matrix, int row, const double *x) {
    windloop_span span = matrix->spans[row];
    return dot(matrix->values + span.at, x + span.first, span.count);
}

static int nearest(double wind) {
    int i = 0;
    while (i + 1 < WINDLOOP_NODES && !(wind - windloop_nodes[i].wind < windloop_nodes[i + 1].wind - wind)) i++;
    return i;
}

void windloop_restart_filter(windloop_mpc *mpc, double wind) {
    mpc->node = nearest(wind);
    memset(mpc->x, 0, STATES * sizeof *mpc->x);
}

void windloop_schedule(windloop_mpc *mpc, double wind) {
    const windloop_node *from = windloop_nodes + mpc->node, *to = windloop_nodes + nearest(wind);
    if (!(fabs(wind - to->wind) + WINDLOOP_HYSTERESIS < fabs(wind - from->wind))) return;
    for (int i = 0; i < STATES; i++) mpc->x[i] += from->x0[i] - to->x0[i];
    mpc->node = (int)(to - windloop_nodes);
}

void windloop_assume(windloop_mpc *mpc, int state, double value) {
    mpc->x[state] = value - windloop_nodes[mpc->node].x0[state];
}

double windloop_state_of(const windloop_mpc *mpc, int state) {
    return mpc->x[state] + windloop_nodes[mpc->node].x0[state];
}

double windloop_signal(const windloop_mpc *mpc, int signal) {
    const windloop_node *node = windloop_nodes + mpc->node;
    return row_times(&node->signals, signal, mpc->x) + node->signal_levels[signal];
}

/* The root of the filter that has only `count` of the sensors, after its covariance has run on for SETTLING_STEPS.
 *
 * The covariance grows by L L' in each step, and L has only as many columns as there are lost sensors. Rotating those
 * columns into the root is one step of the Riccati equation, at a cost of STATES^2 in place of STATES^3. This is the
 * array form of the Chandrasekhar recursions, of Morf and Kailath (1975).
 */
static void lose_sensors(windloop_mpc *mpc, const int *read, int count) {
    const windloop_node *node = windloop_nodes + mpc->node;
    for (int j = 0; j < SENSORS; j++) {
        const double *whole = node->root + j * (SENSORS + STATES);
        for (int i = 0; i < count; i++) mpc->root[j][i] = whole[read[i]];
        memcpy(mpc->root[j] + count, whole + SENSORS, STATES * sizeof *whole);
    }
    for (int step = 0;; step++) {
        for (int i = 0; i < count; i++)
            for (int j = i + 1; j < SENSORS; j++) {
                double *a = mpc->root[i] + i, *b = mpc->root[j] + i, length;
                if (*b == 0) continue;
                length = hypot(*a, *b);
                rotate(a, b, *a / length, *b / length, count - i + STATES);
                *b = 0;
            }
        if (step == SETTLING_STEPS) return;
        for (int j = count; j < SENSORS; j++) {
            double next[STATES], *column = mpc->root[j];
            for (int i = 0; i < STATES; i++) {
                next[i] = row_times(&node->a, i, column + count);
                if (fabs(next[i]) < 1e-100) next[i] = 0; /* subnormal numbers are slow */
            }
            for (int i = 0; i < count; i++) column[i] = row_times(&node->c, read[i], next);
            memcpy(column + count, next, sizeof next);
        }
    }
}

/* A NaN reading is left out. */
void windloop_correct(windloop_mpc *mpc, const double *readings, double trust) {
    const windloop_node *node = windloop_nodes + mpc->node;
    double innovation[SENSORS] = {0};
    int read[SENSORS] = {0}, count = 0;
    char lost[SENSORS];
    for (int i = 0; i < SENSORS; i++) {
        innovation[count] = readings[i] - node->y0[i] - row_times(&node->c, i, mpc->x);
        lost[i] = isnan(innovation[count]) != 0;
        if (!lost[i]) read[count++] = i;
    }
    if (count && count < SENSORS && (mpc->root_node != mpc->node + 1 || memcmp(lost, mpc->lost, sizeof lost))) {
        lose_sensors(mpc, read, count);
        memcpy(mpc->lost, lost, sizeof lost);
        mpc->root_node = mpc->node + 1;
    }
    for (int j = 0; j < count; j++) {
        const double *column = count < SENSORS ? mpc->root[j] : node->root + j * (SENSORS + STATES);
        double news = innovation[j] / column[j];
        for (int i = j + 1; i < count; i++) innovation[i] -= news * column[i];
        add_scaled(mpc->x, trust * news, column + count, STATES);
    }
}

void windloop_predict(windloop_mpc *mpc, const double *inputs) {
    const windloop_node *node = windloop_nodes + mpc->node;
    double next[STATES];
    for (int i = 0; i < STATES; i++) next[i] = row_times(&node->a, i, mpc->x) + row_times(&node->b, i, inputs);
    memcpy(mpc->x, next, sizeof next);
}

void windloop_preview(windloop_mpc *mpc, int input, const double *values, int count) {
    for (int i = 0; i < count; i++) mpc->x[STATES + i * WINDLOOP_PREVIEWED + input] = values[i];
}

/* Blade k's value is mean + cos cos(phi) + sin sin(phi), with phi = azimuth + k 120 deg. */
static void frame_at(double azimuth, double frame[3][3]) {
    for (int k = 0; k < 3; k++) {
        frame[k][0] = 1;
        frame[k][1] = cos(azimuth + k * TAU / 3);
        frame[k][2] = sin(azimuth + k * TAU / 3);
    }
}

void windloop_to_blades(double azimuth, const double *parts, double *blades) {
    double frame[3][3];
    frame_at(azimuth, frame);
    for (int k = 0; k < 3; k++) blades[k] = dot(frame[k], parts, 3);
}

/* The first bounds at each time come in threes, and hold for each blade. */
typedef struct {
    const windloop_node *node;
    double frames[WINDLOOP_TIMES][3][3], free[OUTPUTS];
} Horizon;

/* The output at this place, if z is zero. Given a row, it adds `factor` times the effect of z to that. */
static double output(const Horizon *h, int place, double factor, double *row) {
    static const double itself = 1;
    int bound = place % WINDLOOP_BOUNDS, by_blade = bound < 3 * WINDLOOP_TRIPLETS;
    int first = by_blade ? place - bound % 3 : place, count = by_blade ? 3 : 1;
    const double *weights = by_blade ? h->frames[place / WINDLOOP_BOUNDS][bound % 3] : &itself;
    for (int i = 0; row && i < count; i++) {
        windloop_span span = h->node->forced.spans[first + i];
        add_scaled(row + span.first, factor * weights[i], h->node->forced.values + span.at, span.count);
    }
    return dot(weights, h->free + first, count);
}

/* Puts the bounds on z into the QP. Returns whether z = 0 is within them. */
static int set_bounds(const Horizon *h, windloop_qp *qp) {
    int within_all = 1;
    for (int i = 0; i < h->node->row_count; i++) {
        const windloop_row *row = h->node->rows + i;
        double now = output(h, row->now, 0, NULL), before = row->before < 0 ? 0 : output(h, row->before, 0, NULL);
#if WINDLOOP_CLIP_ONLY /* a row is a command at the first knot, and its scale is the most that it may move */
        double cut = within(within(now, before - row->scale, before + row->scale), row->lower, row->upper);
        qp->lower[i] = qp->upper[i] = cut - now;
#else
        qp->lower[i] = row->lower - row->scale * (now - before);
        qp->upper[i] = row->upper - row->scale * (now - before);
#endif
        within_all &= qp->lower[i] <= 0 && qp->upper[i] >= 0;
    }
    return within_all;
}

static void set_matrix(const Horizon *h, windloop_qp *qp) {
    memset(qp->matrix, 0, sizeof qp->matrix);
    for (int i = 0; i < h->node->row_count; i++) {
        const windloop_row *row = h->node->rows + i;
        output(h, row->now, WINDLOOP_CLIP_ONLY ? 1 : row->scale, qp->matrix[i]);
        if (row->before >= 0 && !WINDLOOP_CLIP_ONLY) output(h, row->before, -row->scale, qp->matrix[i]);
        if (row->slack >= 0) qp->matrix[i][WINDLOOP_PLANNED + row->slack] = row->per_slack;
    }
}

int windloop_solve(windloop_mpc *mpc, double azimuth, double rotor_speed, double *moves) {
    const windloop_node *node = windloop_nodes + mpc->node;
    const int variables = WINDLOOP_PLANNED + node->slack_count;
    windloop_qp *qp = &mpc->qp;
    Horizon h;
    int solved = 1;
    h.node = node;
    for (int j = 0; WINDLOOP_TRIPLETS > 0 && j < WINDLOOP_TIMES; j++)
        frame_at(j ? azimuth + rotor_speed * windloop_times[j] : mpc->azimuth, h.frames[j]);
    mpc->azimuth = azimuth + rotor_speed * windloop_times[1];
    for (int i = 0; i < OUTPUTS; i++) h.free[i] = row_times(&node->free, i, mpc->x) + node->level[i];

    memset(qp->z, 0, sizeof qp->z);
    mpc->yielding = qp->iterations = 0;
    if (!set_bounds(&h, qp)) {
        set_matrix(&h, qp);
        solved = windloop_least_distance(qp, node->row_count, variables);
        for (int i = WINDLOOP_PLANNED; solved && i < variables; i++) mpc->yielding |= qp->z[i] > NO_SLACK;
    }
    for (int i = 0; i < WINDLOOP_MOVES; i++)
        moves[i] = row_times(&node->first_move, i, qp->z) - row_times(&node->gain, i, mpc->x);
    return solved;
}
