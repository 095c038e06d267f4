/* What the control law asks of the filter, the QP and the previews, and the tables that they run on. */
#ifndef WINDLOOP_MPC_H
#define WINDLOOP_MPC_H

#include "windloop.h"

/* A row of a matrix is zero but for `count` entries from column `first`, which are kept from values[at]. */
typedef struct {
    int at, first, count;
} windloop_span;

typedef struct {
    const double *values;
    const windloop_span *spans;
} windloop_matrix;

/* lower <= scale (y[now] - y[before]) + per_slack slacks[slack] <= upper. A place of -1 leaves its term out. */
typedef struct {
    int now, before, slack;
    double scale, per_slack, lower, upper;
} windloop_row;

typedef struct {
    double wind;
    /* next x = a x + b [moves, previews]. The states are x0 + x, and the sensors read y0 + c x. */
    windloop_matrix a, b, c, signals;
    const double *x0, *y0, *signal_levels;
    /* By columns: [S^(1/2); P c' S^(-T/2)], for the covariances S of the innovation and P of the prediction. */
    const double *root;
    /* moves = first_move z - gain x. The bounded outputs, now and at each knot, are y = level + free x + forced z. */
    windloop_matrix gain, first_move, free, forced;
    const double *level;
    const windloop_row *rows;
    int row_count, slack_count;
} windloop_node;

extern const windloop_node windloop_nodes[WINDLOOP_NODES];
extern const double windloop_times[WINDLOOP_TIMES];

void windloop_restart_filter(windloop_mpc *mpc, double wind);
void windloop_correct(windloop_mpc *mpc, const double *readings, double trust);
void windloop_schedule(windloop_mpc *mpc, double wind);
void windloop_predict(windloop_mpc *mpc, const double *inputs);
void windloop_assume(windloop_mpc *mpc, int state, double value);
double windloop_state_of(const windloop_mpc *mpc, int state);
double windloop_signal(const windloop_mpc *mpc, int signal);

void windloop_preview(windloop_mpc *mpc, int input, const double *values, int count);
void windloop_to_blades(double azimuth, const double *parts, double *blades);
/* Both return whether they found the optimum. */
int windloop_solve(windloop_mpc *mpc, double azimuth, double rotor_speed, double *moves);
int windloop_least_distance(windloop_qp *qp, int rows, int variables);

void windloop_remember(double *ring, int size, double azimuth, const double *winds);
void windloop_recall(const double *ring, int size, double trust, int sort, const double *ahead, int count, double *met);
#ifdef WINDLOOP_LIDAR_POINTS
/* Returns whether the lidar has just been without a reading for a second. */
int windloop_lidar(windloop_lidar_state *s, const windloop_inputs *in, double heading, double *rates);
#endif

#endif
