/* Lidar and Agreement: from a lidar's readings to a preview of the rate of the wind that the rotor will meet. */
#include <string.h>

#include "arithmetic.h"
#include "mpc.h"

#define LIDAR(name) WINDLOOP_LIDAR_##name
#define DT WINDLOOP_PERIOD

/* From 0 for turbulence to 1 for a coherent gust. */
static double agreement(windloop_lidar_state *s, const windloop_inputs *in, const double *speeds, int n) {
    double mean = 0, scatter = 0, least_signal;
    if (n != s->compared) {
        double low = HUGE_VAL, high = -HUGE_VAL;
        for (int i = 0; i < in->lidar_points && i < LIDAR(POINTS); i++) {
            low = isnan(in->lidar_z[i]) ? NAN : least(low, in->lidar_z[i]);
            high = most(high, in->lidar_z[i]);
        }
        memcpy(s->slow, speeds, (size_t)n * sizeof *speeds);
        s->signal = s->noise = s->age = 0;
        s->compared = n;
        s->telling = n >= 3 && high - low > LIDAR(SPAN);
    }
    if (!s->telling) return 0;
    for (int i = 0; i < n; i++) {
        double change = speeds[i] - s->slow[i];
        s->slow[i] += change * DT / LIDAR(QUICK);
        mean += change / n;
        scatter += change * change;
    }
    s->age = least(s->age + DT, LIDAR(MEAN_TIME));
    s->noise += ((scatter - n * mean * mean) / (n * (n - 1)) - s->noise) * DT / s->age;
    s->signal = most(mean * mean, s->signal * (1 - DT / LIDAR(HOLD)));
    least_signal = LIDAR(THRESHOLD) * LIDAR(THRESHOLD) * (s->noise + LIDAR(LEAST_NOISE) * LIDAR(LEAST_NOISE));
    return s->signal > least_signal && s->age > LIDAR(QUICK) ? 1 - least_signal / s->signal : 0;
}

/* The wind's rate at each step from now, through a Gaussian window of `sigma` seconds. */
static void smooth(windloop_lidar_state *s, double sigma, double delay, double *rates) {
    int half = (int)least(ceil(3 * sigma / DT), LIDAR(HALF)), known = -2;
    int count = (int)least(ceil(delay / DT) + half + 1, LIDAR(PAST)), last = count + 2 * half - 1;
    const double *recent = s->past + LIDAR(PAST) - count;
    double sum = 0, convolved[2] = {0, 0};
    for (int i = 0; i <= 2 * half; i++) sum += s->window[i] = exp(-0.5 * pow((i - half) * DT / sigma, 2));
    for (int step = 0; step < LIDAR(STEPS); step++) {
        double place = most((LIDAR(LEAD) + step * DT - delay) / DT + half + count - 1, 0);
        rates[step] = 0;
        if (place > last) continue;
        int at = (int)place;
        convolved[0] = convolved[1];
        for (int k = at == known + 1; k < 2; k++) { /* the window is symmetric */
            int first = at + k < 2 * half ? 0 : at + k - 2 * half, end = at + k < count ? at + k + 1 : count;
            convolved[k] = dot(recent + first, s->window + 2 * half - (at + k - first), end - first) / (sum * DT);
        }
        rates[step] = convolved[0] + (place - at) * (convolved[1] - convolved[0]);
        known = at;
    }
}

int windloop_lidar(windloop_lidar_state *s, const windloop_inputs *in, double heading, double *rates) {
    double speeds[LIDAR(POINTS)], reading = 0, distance = 0, share, speed;
    int n = 0, lost_at = (int)ceil(1 / DT);
    for (int i = 0; i < in->lidar_points && i < LIDAR(POINTS); i++) {
        double upwind = -cos(heading) * in->lidar_x[i] - sin(heading) * in->lidar_y[i];
        if (!(in->lidar_speed[i] > 0 && in->lidar_speed[i] < LIDAR(FASTEST) && upwind > -LIDAR(ROTOR_X) && upwind < 1e4))
            continue;
        reading += speeds[n++] = in->lidar_speed[i];
        distance += LIDAR(ROTOR_X) + upwind;
    }
    if (n) reading /= n;
    s->gap = n ? 0 : s->gap + (s->gap <= lost_at);
    memmove(s->past, s->past + 1, sizeof s->past - sizeof *s->past);
    /* A change in the points that can be read is a step in their mean, and none in the wind. */
    s->past[LIDAR(PAST) - 1] = n && n == s->count ? reading - s->last : 0;
    s->last = reading;
    s->count = n;
    if (!n) {
        memset(rates, 0, LIDAR(STEPS) * sizeof *rates);
        return s->gap == lost_at;
    }
    s->mean += (reading - s->mean) * (s->mean != 0 ? DT / LIDAR(MEAN_TIME) : 1);
    speed = most(s->mean, LIDAR(SLOWEST));
    smooth(s, LIDAR(SMOOTHING) / speed, distance / n / speed, rates);
    for (int i = 0; i < LIDAR(STEPS); i++) rates[i] *= LIDAR(GAIN);
    if (LIDAR(THRESHOLD) < HUGE_VAL && LIDAR(GAIN) > 0 && (share = agreement(s, in, speeds, n)) != 0) {
        double sharp[LIDAR(STEPS)];
        smooth(s, LIDAR(SHARP), distance / n / speed, sharp);
        for (int i = 0; i < LIDAR(STEPS); i++) rates[i] += share * (LIDAR(GUST_GAIN) * sharp[i] - rates[i]);
    }
    return 0;
}
