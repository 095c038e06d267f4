/* Bladed's interface: a state for each turbine, ramps between the updates, messages, and OpenFAST's checkpoints. */
#define _CRT_SECURE_NO_WARNINGS
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "windloop.h"

/* Places in the swap array: each is its record's number, less one. */
enum {
    STATUS = 0, TIME = 1, STEP = 2, PITCH_ACTUATOR = 9, MEASURED_TORQUE = 22, INDIVIDUAL = 27, YAW_CONTROL = 28,
    CONTACTOR = 34, BRAKE = 35, YAW_TORQUE = 40, PITCH = 41, PITCH_RATE = 45, TORQUE = 46, YAW_RATE = 47,
    MESSAGE_SIZE = 48, INFILE_SIZE = 49, PITCH_OVERRIDE = 54, TORQUE_OVERRIDE = 55, BLADES = 60, LENGTH = 128
};
enum { FIRST = 0, RUNNING = 1, LAST = -1, CHECKPOINT = -8, RESTART = -9 };
enum { TEXT_SIZE = 1024, PATH_SIZE = 4096, WARNING = 1, FATAL = -1 };
#define UNMEASURED_TIME 10.0 /* s of commanded torque */

/* By this text, `windloop attach` knows the library and what it needs of a deck. */
WINDLOOP_API extern const char windloop_needs[];
const char windloop_needs[] = "windloop export needs:"
#if WINDLOOP_YAWS
    " yaw"
#endif
#ifdef WINDLOOP_LIDAR_POINTS
    " lidar"
#endif
    ".";

/* All that a checkpoint holds. */
typedef struct {
    char design[sizeof WINDLOOP_DESIGN];
    double began, dt, steps; /* the steps are counted, since record 2 has too few digits */
    double pitch[3], torque, unmeasured;
    int every, left, torque_known;
    char announced[WINDLOOP_EVENTS + 1], news[TEXT_SIZE];
    windloop_state state;
} Run;

typedef struct Turbine {
    const float *swap;
    struct Turbine *next;
    int failed, alone;
    Run run;
} Turbine;

/* Each turbine is known by the address of its swap array. FAST.Farm calls from several threads. */
static Turbine *turbines;
static volatile long busy;
#if defined(_MSC_VER)
#include <intrin.h>
static void lock(void) { while (_InterlockedExchange(&busy, 1)) {} }
static void unlock(void) { _InterlockedExchange(&busy, 0); }
#elif defined(__GNUC__)
static void lock(void) { while (__sync_lock_test_and_set(&busy, 1)) {} }
static void unlock(void) { __sync_lock_release(&busy); }
#else
static void lock(void) { busy = 1; } /* C99 has no atomic operations, so call from one thread */
static void unlock(void) { busy = 0; }
#endif

static Turbine *find(const float *swap) {
    Turbine *t;
    lock();
    for (t = turbines; t && t->swap != swap; t = t->next) {}
    unlock();
    return t;
}

/* Some hosts copy the array for each call. That can be followed if they have only ever had one turbine. */
static Turbine *follow(const float *swap) {
    Turbine *t;
    lock();
    t = turbines && turbines->alone ? turbines : NULL;
    if (t) t->swap = swap;
    unlock();
    return t;
}

static Turbine *add(const float *swap) {
    Turbine *t = calloc(1, sizeof *t);
    if (!t) return NULL;
    lock();
    t->swap = swap;
    t->next = turbines;
    t->alone = !turbines;
    if (turbines) turbines->alone = 0;
    turbines = t;
    unlock();
    return t;
}

static void discard(Turbine *t) {
    Turbine **link;
    lock();
    for (link = &turbines; *link != t; link = &(*link)->next) {}
    *link = t->next;
    unlock();
    free(t);
}

windloop_state *windloop_turbine(const float *swap) {
    Turbine *t = find(swap);
    return t ? &t->run.state : NULL;
}

/* Adds to what the host is told after this call, and returns `level`. */
static int say(char *text, int level, const char *format, ...) {
    size_t used = level == FATAL ? 0 : strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, TEXT_SIZE - used, format, arguments);
    va_end(arguments);
    return level;
}

/* The decimal number that the host rounded to a float. */
static double decimal(float value) {
    char text[32];
    snprintf(text, sizeof text, "%.7g", (double)value);
    return strtod(text, NULL);
}

static int check_host(const float *swap, char *text) {
    if (swap[BLADES] != 0 && swap[BLADES] != WINDLOOP_BLADES)
        return say(text, FATAL, "record 61 says %g blades, and this controller is for %d.", (double)swap[BLADES], WINDLOOP_BLADES);
    if (swap[PITCH_ACTUATOR] != 0)
        return say(text, FATAL, "record 10 asks for a pitch rate. Give the pitch actuator a position demand.");
    if (WINDLOOP_INDIVIDUAL && swap[INDIVIDUAL] != 1)
        return say(text, FATAL, "record 28 is not 1, so the host would ignore individual pitch. In ServoDyn, set Ptch_Cntrl = 1.");
    if (WINDLOOP_YAWS && swap[YAW_CONTROL] != 0)
        return say(text, FATAL, "record 29 asks for a yaw torque. Give the yaw drive a rate demand.");
#if WINDLOOP_LAST_RECORD > 129
    if (!(swap[LENGTH] >= WINDLOOP_LAST_RECORD))
        return say(text, FATAL, "this controller reads up to record %d of OpenFAST's extended swap array, and record 129 gives "
                   "a length of %g. Send the records that its README.md lists.", WINDLOOP_LAST_RECORD, (double)swap[LENGTH]);
#endif
    return 0;
}

static int begin(Run *run, const float *swap, char *text) {
    double dt = decimal(swap[STEP]), every = WINDLOOP_FIXED_PERIOD ? floor(WINDLOOP_PERIOD / dt + 0.5) : 1;
    memset(run, 0, sizeof *run);
    if (!(dt > 1e-8 && dt < 1e3)) return say(text, FATAL, "the host sent a time step of %g s in record 3.", dt);
    if (windloop_init(&run->state, every * dt))
        return say(text, FATAL, "the host's step of %g s does not divide this controller's period of %g s. Change the step, "
                   "or export again with --set period=%g.", dt, WINDLOOP_PERIOD, (every < 1 ? 1 : every) * dt);
    memcpy(run->design, WINDLOOP_DESIGN, sizeof run->design);
    run->began = decimal(swap[TIME]);
    run->dt = dt;
    run->every = (int)every;
    return 0;
}

static int update(Run *run, const float *swap, char *text) {
    windloop_inputs in = {0};
    windloop_outputs out;
    const char *error;
    windloop_read(swap, &in);
    in.time = run->began + run->steps * run->dt;
    if ((error = windloop_step(&run->state, &in, &out))) return say(text, FATAL, "at t = %g s, %s", in.time, error);
    if (out.updates == 1) {
        memcpy(run->pitch, run->state.first_pitch, sizeof run->pitch);
        run->torque = out.torque;
    }
    run->left = run->every;
    for (int i = 0; i < WINDLOOP_EVENTS; i++)
        if (out.events[i] && !run->announced[i]) {
            run->announced[i] = 1;
            say(run->news, WARNING, "event at t = %g s: %s. ", in.time, windloop_event_name(i));
        }
    run->torque_known |= fabs(swap[MEASURED_TORQUE]) > 0;
    if (out.torque > 0) run->unmeasured += run->state.period;
    if (WINDLOOP_WATCHES_GRID && !run->torque_known && run->unmeasured > UNMEASURED_TIME) {
        run->torque_known = 1;
        say(run->news, WARNING, "record 23 has no measured torque, so a loss of the grid would only be met by the overspeed trip. ");
    }
    return 0;
}

static int step(Run *run, float *swap, char *text) {
    const windloop_outputs *target = &run->state.out;
    double sum = 0;
    if (!run->left && update(run, swap, text)) return FATAL;
    for (int k = 0; k < 3; k++) {
        run->pitch[k] = run->left == 1 ? target->pitch[k] : run->pitch[k] + (target->pitch[k] - run->pitch[k]) / run->left;
        swap[PITCH + k] = (float)run->pitch[k];
        if (k < WINDLOOP_BLADES) sum += run->pitch[k];
    }
    run->torque = run->left == 1 ? target->torque : run->torque + (target->torque - run->torque) / run->left;
    run->left--;
    run->steps++;
    swap[PITCH + 3] = (float)(sum / WINDLOOP_BLADES);
    swap[TORQUE] = (float)run->torque;
    swap[YAW_RATE] = (float)target->yaw_rate;
    swap[CONTACTOR] = 1;
    swap[BRAKE] = swap[YAW_TORQUE] = swap[PITCH_RATE] = swap[PITCH_OVERRIDE] = swap[TORQUE_OVERRIDE] = 0;
    if (!run->news[0]) return 0;
    say(text, WARNING, "%s", run->news);
    if (run->steps > 1) run->news[0] = 0; /* OpenFAST does not print the first call's warning, so that is said twice */
    return WARNING;
}

static int summarize(const windloop_outputs *out, char *text) {
    if (out->limited) say(text, WARNING, "%lu of %lu updates hit the limits. ", out->limited, out->updates);
    if (out->fallbacks) say(text, WARNING, "%lu of %lu updates fell back to a safe command. ", out->fallbacks, out->updates);
    return text[0] ? WARNING : 0;
}

/* FNV-1a */
static uint64_t hash(uint64_t value, const void *data, size_t size) {
    for (size_t i = 0; i < size; i++) value = (value ^ ((const unsigned char *)data)[i]) * UINT64_C(0x100000001b3);
    return value;
}
#define FIRST_HASH UINT64_C(0xcbf29ce484222325)

/* Rotors share the checkpoint's name. The host saves each one's swap array too, so that says whose file is whose. */
static int checkpoint_path(const float *swap, const char *name, char *path) {
    uint64_t whose = hash(FIRST_HASH, swap + TIME, (MESSAGE_SIZE - TIME) * sizeof *swap);
    int size = 0, most = swap[INFILE_SIZE] >= 1 && swap[INFILE_SIZE] < PATH_SIZE ? (int)swap[INFILE_SIZE] : PATH_SIZE;
    while (size < most && name[size]) size++;
    while (size && name[size - 1] == ' ') size--; /* Fortran may pad it */
    size = snprintf(path, PATH_SIZE, "%.*s.%08lx", size, name, (unsigned long)(whose >> 32));
    return size > 0 && size < PATH_SIZE;
}

/* A checkpoint that fails is no reason to lose the run. */
static int save(const Run *run, const float *swap, const char *name, char *text) {
    char path[PATH_SIZE], scratch[PATH_SIZE + 8];
    uint64_t sum = hash(FIRST_HASH, run, sizeof *run);
    FILE *file = NULL;
    if (checkpoint_path(swap, name, path)) {
        snprintf(scratch, sizeof scratch, "%s.part", path);
        file = fopen(scratch, "wb");
    }
    if (file) {
        int whole = fwrite(run, sizeof *run, 1, file) && fwrite(&sum, sizeof sum, 1, file);
        whole &= !fclose(file);
        /* Windows does not rename over a file. */
        if (whole && (!rename(scratch, path) || (!remove(path) && !rename(scratch, path)))) return 0;
        remove(scratch);
    }
    return say(text, WARNING, "the run goes on, but cannot restart, as %.800s cannot be written. Check the disk and the folder.", path);
}

static int restore(Run *run, const float *swap, const char *name, char *text) {
    char path[PATH_SIZE];
    uint64_t sum = 0;
    FILE *file = checkpoint_path(swap, name, path) ? fopen(path, "rb") : NULL;
    if (!file) return say(text, FATAL, "%.800s cannot be read. Keep it beside the host's checkpoint, or run from the start.", path);
    int whole = fread(run, sizeof *run, 1, file) && fread(&sum, sizeof sum, 1, file);
    fclose(file);
    if (whole && sum == hash(FIRST_HASH, run, sizeof *run) && !memcmp(run->design, WINDLOOP_DESIGN, sizeof run->design)) return 0;
    return say(text, FATAL, "%.800s is damaged, or another library wrote it. Restart with that one, or run from the start.", path);
}

static int serve(float *swap, const char *infile, char *text) {
    const float status = swap[STATUS];
    Turbine *t = find(swap);
    int level = 0;
    if (status == FIRST || status == RESTART) {
        if (!t && !(t = add(swap))) return say(text, FATAL, "there is not enough memory.");
        level = check_host(swap, text);
        if (!level) level = status == FIRST ? begin(&t->run, swap, text) : restore(&t->run, swap, infile, text);
        if (!level && status == FIRST) level = step(&t->run, swap, text);
        t->failed = level == FATAL;
        return level;
    }
    if (!t) t = follow(swap);
    if (status == LAST) {
        if (t && !t->failed) level = summarize(&t->run.state.out, text);
        if (t) discard(t);
        return level;
    }
    if (!t || t->failed)
        return say(text, FATAL, "the host sent status %g for a turbine that is not running. A run starts with status 0, or -9 "
                   "from a checkpoint, and each turbine keeps one swap array.", (double)status);
    if (status == CHECKPOINT) return save(&t->run, swap, infile, text);
    if (status != RUNNING) return say(text, FATAL, "the host sent status %g in record 1, which is not known.", (double)status);
    level = step(&t->run, swap, text);
    t->failed = level == FATAL;
    return level;
}

void DISCON(float *swap, int *failed, const char *infile, char *outname, char *message) {
    char text[TEXT_SIZE];
    const float size = swap[MESSAGE_SIZE];
    (void)outname;
    text[0] = 0;
    *failed = serve(swap, infile, text);
    if (*failed && size >= 1) snprintf(message, size < 2 * TEXT_SIZE ? (size_t)size : 2 * TEXT_SIZE, "windloop: %s", text);
}
