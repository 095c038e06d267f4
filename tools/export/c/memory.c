/* BladeMemory. A ring is whether it has begun, the next place and the angle turned; then the azimuths and each blade's winds. */
#include "arithmetic.h"
#include "mpc.h"

enum { BEGUN, NEXT, TURNED, ENTRIES };

void windloop_remember(double *ring, int size, double azimuth, const double *winds) {
    double *entries = ring + ENTRIES;
    int next = (int)ring[NEXT];
    if (ring[BEGUN] == 0 || isnan(ring[TURNED])) {
        for (int i = 0; i < size; i++) entries[i] = azimuth - 1e-9;
        ring[BEGUN] = 1;
        ring[TURNED] = azimuth;
    }
    entries[next] = ring[TURNED] += most(remainder(azimuth - ring[TURNED], TAU), 0);
    for (int k = 0; k < 3; k++) entries[(k + 1) * size + next] = winds[k];
    ring[NEXT] = (next + 1) % size;
}

void windloop_recall(const double *ring, int size, double trust, int sort, const double *ahead, int count, double *met) {
    const double *azimuths = ring + ENTRIES, gap = TAU / 3;
    int oldest = (int)ring[NEXT], newest = (oldest + size - 1) % size;
    for (int i = 0; i < count; i++) {
        double lead = floor(most(ahead[i], 0) / gap) + 1, then = azimuths[newest] + ahead[i] - lead * gap;
        /* The azimuths rise from the oldest to the ring's end, and on from its beginning. */
        int at = oldest && then >= azimuths[0] ? bisect(then, azimuths, 0, newest) : bisect(then, azimuths, oldest, size - 1);
        int after = (at + 1) % size, shift = sort && lead < 1e9 ? (int)lead : 0;
        double part = at == newest ? 0 : (then - azimuths[at]) / (azimuths[after] - azimuths[at]);
        for (int k = 0; k < 3; k++) {
            const double *winds = azimuths + ((k + shift) % 3 + 1) * size;
            met[3 * i + k] = then < azimuths[oldest] ? 0 : (winds[at] + part * (winds[after] - winds[at])) * pow(trust, lead);
        }
    }
}
