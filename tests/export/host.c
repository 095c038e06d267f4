/* A host for the sanitizers, whose arrays are no longer than they must be. It prints what each call says. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "windloop.h"

enum { RECORDS = WINDLOOP_LAST_RECORD, MESSAGE = 60, STEPS = 800 };
static int allocations;
void *__real_calloc(size_t count, size_t size);
void *__wrap_calloc(size_t count, size_t size) { return allocations++, __real_calloc(count, size); }

static int call(float *swap, float status, int step) {
    char *message = malloc(MESSAGE), *name = malloc(5);
    int failed = 99;
    memcpy(name, "save ", 5); /* padded and not ended, as Fortran's may be */
    swap[0] = status, swap[1] = 0.025f * (float)step, swap[2] = 0.025f, swap[27] = 1, swap[48] = MESSAGE, swap[49] = 5;
    if (RECORDS > 128) swap[RECORDS > 128 ? 128 : 0] = RECORDS;
    DISCON(swap, &failed, name, name, message);
    if (failed) printf("%d %s\n", failed, message);
    free(message), free(name);
    return failed;
}

static float noise(void) { return (float)rand() / (float)RAND_MAX - 0.5f; }

static void measure(float *swap, int step) {
    float time = 0.025f * (float)step;
    swap[20] = 1.27f + 0.1f * sinf(time), swap[19] = 97 * swap[20], swap[59] = fmodf(1.27f * time, 6.283f);
    swap[22] = swap[46], swap[14] = swap[19] * swap[22], swap[52] = noise(), swap[53] = 0.1f * noise();
    swap[3] = step ? swap[41] : 0.2f, swap[32] = step ? swap[42] : 0.2f, swap[33] = step ? swap[43] : 0.2f;
    for (int k = 29; k < 32; k++) swap[k] = 7e6f + 4e6f * noise();
#ifdef WINDLOOP_LIDAR_POINTS
    swap[2000] = 1, swap[2001] = 4;
    for (int k = 2004; k < 2008; k++) swap[k] = 16 + 4 * sinf(time) + noise(), swap[k + 4] = -90, swap[k + 12] = 160 * noise();
#endif
}

int main(void) {
    static const float odd[] = {NAN, INFINITY, -INFINITY, 0, 1e30f, -1e30f, 1e-40f, -3, 2000};
    float *swap = calloc(RECORDS, sizeof *swap);
    for (int run = 0; run < 12; run++) {
        memset(swap, 0, RECORDS * sizeof *swap);
        for (int step = 0, before = 0; step < (run ? STEPS / 8 : STEPS); step++) {
            measure(swap, step);
            /* Later runs have nonsense in more and more of the measurements. */
            for (int i = 0; i < run * run && (step || run % 2); i++) {
                int record = rand() % 100;
                record = record < 40 ? record + 14 : record < 60 ? 52 + record % 2 : record < 70 ? 59 : 2000 + record - 70;
                if (record < RECORDS && record != 28 && (record < 40 || record > 50)) swap[record] = odd[rand() % 9];
            }
            if (call(swap, step ? 1 : 0, step) < 0) break;
            if (!step) before = allocations;
            if (allocations != before) return puts("it allocates"), 1;
            if (!(swap[41] >= -1 && swap[41] <= 1.58f && swap[46] >= 0 && swap[46] <= 47403)) return puts("off its limits"), 1;
            if (step == STEPS / 2) {
                if (call(swap, -8, step) || call(swap, -1, step) < 0 || call(swap, -9, step)) return puts("no restart"), 1;
                before = allocations;
            }
        }
        call(swap, -1, 0);
    }
    free(swap);
    puts("done");
    return 0;
}
