/* The first pass over a program (see program.py): the states, and the readings taken of them.
 *
 * Each step waits for the one before, so this pass does nothing that could be done later. It
 * leaves a tape, from which sensitivities.c works out the derivatives of many steps at once.
 */

enum { READ, UNWATCH, SET, DRAW, DILUTE, FEED, READ_AFTER, WATCH, /* and on the tape */ RK4, FLOOR, VOID };
typedef struct { double time_min, action, index, place, value; } Step;

/* What was done, and to which states. `value` is a step's length, a reading's sign, or as in a Step. */
typedef struct { double x[STATES], value; int action, index, place; } Entry;
typedef struct { Entry *entries; long length, capacity; } Tape;

typedef struct { int row; double sign; long entry; } Watch;

typedef struct {
    double time_min, step_min, x[STATES], c[CONSTANTS];
    double slope[STATES], y[OUTPUTS];  /* at x */
    long attempts_left;
    const double *absolute_tolerance, *relative_tolerance;
    Watch watch[OUTPUTS];
    int watched[OUTPUTS], watched_count;
    double *readings;
    Tape *tape;  /* or NULL, without sensitivities */
} Run;

/* Room for all that one step of either kind may write. Returns 0 on success. */
static inline int reserve(Tape *tape) {
    if (!tape || tape->length + OUTPUTS + 2 <= tape->capacity) return 0;
    tape->capacity = 2 * tape->capacity + 2048 + OUTPUTS;
    Entry *moved = realloc(tape->entries, tape->capacity * sizeof *moved);
    if (moved) tape->entries = moved;
    return !moved;
}

static inline void write_down(Run *run, int action, int index, int place, double value) {
    if (!run->tape) return;
    Entry *entry = run->tape->entries + run->tape->length++;
    memcpy(entry->x, run->x, sizeof run->x);
    entry->action = action, entry->index = index, entry->place = place, entry->value = value;
}

static inline void look_around(Run *run) {
    rates(run->x, run->c, run->slope);
    outputs(run->x, run->c, run->y);
}

static inline void take_reading(Run *run, int output, int row, double sign) {
    run->readings[row] = sign * run->y[output];
    write_down(run, READ, output, row, sign);
}

static inline void keep_watch(Run *run) {
    FOR(i, run->watched_count) {
        int output = run->watched[i];
        Watch *watch = run->watch + output;
        if (!(watch->sign * run->y[output] < run->readings[watch->row])) continue;
        if (run->tape) {
            if (watch->entry >= 0) run->tape->entries[watch->entry].action = VOID;
            watch->entry = run->tape->length;
        }
        take_reading(run, output, watch->row, watch->sign);
    }
}

/* Classical RK4. Returns the slopes' second difference, as a share of what is allowed. */
static inline double try_step(const Run *run, double h, double *restrict after) {
    const double *x = run->x, *k1 = run->slope;
    double stage[STATES], k2[STATES], k3[STATES], k4[STATES], error = 1e-9;
    EACH(i, STATES) stage[i] = x[i] + h / 2 * k1[i];
    rates(stage, run->c, k2);
    EACH(i, STATES) stage[i] = x[i] + h / 2 * k2[i];
    rates(stage, run->c, k3);
    EACH(i, STATES) stage[i] = x[i] + h * k3[i];
    rates(stage, run->c, k4);
    double sum = 0;
    EACH(i, STATES) {
        after[i] = x[i] + h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]);
        double allowed = run->absolute_tolerance[i] + run->relative_tolerance[i] * fabs(x[i]);
        double share = h / 6 / allowed * fabs(k1[i] - k2[i] - k3[i] + k4[i]);
        error = share > error ? share : error, sum += share;
    }
    return isfinite(sum) ? error : 1e9;
}

/* The error sets the step, so it shrinks at a corner. Returns 0 on success. */
static int advance(Run *run, double until_min) {
    while (run->time_min < until_min) {
        if (--run->attempts_left < 0 || reserve(run->tape)) return 1;
        double left_min = until_min - run->time_min, h = left_min, after[STATES];
        if (left_min > run->step_min) h /= fmax(ceil(left_min / run->step_min - 1e-9), 1);
        double error = try_step(run, h, after);
        double proposed_min = h * fmax(0.2, 0.8 / sqrt(sqrt(error)));
        if (error > 1) {
            if (h < SHORTEST_STEP_MIN) return 1;
            run->step_min = proposed_min;
            continue;
        }
        run->step_min = fmin(proposed_min, fmin(2 * run->step_min, LONGEST_STEP_MIN));
        write_down(run, RK4, 0, 0, h);
        EACH(i, STATES) run->x[i] = after[i];
        if (run->x[SUBSTRATE] < LOG_FLOOR) {
            run->x[SUBSTRATE] = LOG_FLOOR;
            write_down(run, FLOOR, SUBSTRATE, 0, 0);
        }
        run->time_min = h < left_min ? run->time_min + h : until_min;
        look_around(run);
        keep_watch(run);
    }
    return reserve(run->tape);
}

/* The second argument of `jump`. */
typedef struct { double amounts[3]; } Liquid;

static Liquid liquid_of(int action, double volume_ul, const double *c) {
    if (action == DRAW) return (Liquid){{0, 0, volume_ul}};
    return (Liquid){{volume_ul, action == FEED ? c[FEED_G_PER_L] : 0, 0}};
}

static void perform(Run *run, const Step *step, const double *unknowns) {
    int action = step->action, index = step->index, place = step->place;
    if (action == READ || action == READ_AFTER) {
        take_reading(run, index, place, 1);
    } else if (action == WATCH || action == UNWATCH) {
        run->watch[index] = (Watch){.row = place, .sign = step->value, .entry = -1};
        if (action == WATCH) run->readings[place] = INFINITY;
        run->watched_count = 0;
        FOR(output, OUTPUTS) if (run->watch[output].sign) run->watched[run->watched_count++] = output;
    } else if (action == SET) {
        run->c[index] = place >= 0 ? run->c[index] * exp(unknowns[place]) : step->value;
        write_down(run, SET, index, place, run->c[index]);
        look_around(run);
    } else {
        double volume_ul = place >= 0 ? unknowns[place] : step->value, after[STATES];
        write_down(run, action, 0, place, volume_ul);
        jump(run->x, liquid_of(action, volume_ul, run->c).amounts, after);
        memcpy(run->x, after, sizeof after);
        look_around(run);
        keep_watch(run);
    }
}
