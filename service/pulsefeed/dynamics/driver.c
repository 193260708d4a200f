/* Runs a program (see program.py) and carries the sensitivities along.
 *
 * It follows CasADi's code for the model and the sizes that kernel.py defines.
 * interpreter.py is the same algorithm in Python: change the two together.
 */
#include <stdlib.h>
#include <string.h>

#define BASE (STATES + PARAMETERS)
#define FOR(i, count) for (int i = 0; i < (count); i++)

/* Derivatives are stepped LANES directions at a time, in whatever registers the processor has. */
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));
#define BLOCKS (PADDED / LANES)
typedef union { double at[PADDED]; Lanes block[BLOCKS]; } Gradient;  /* in states, then parameters */

enum { READ, UNWATCH, SET, DRAW, DILUTE, FEED, READ_AFTER, WATCH };
typedef struct { double time_min, action, index, place, value; } Step;
typedef int Function(const double **, double **, casadi_int *, double *, int);
static Function *const OUTPUT[] = {OUTPUT_FUNCTIONS}, *const OUTPUT_GRADIENT[] = {GRADIENT_FUNCTIONS};

/* The chain rule is split at the last event, so that a step's cost does not grow with the unknowns. */
typedef struct {
    double time_min, step_min, x[STATES], c[PARAMETERS + 3];
    long attempts_left;
    const double *absolute_tolerance, *relative_tolerance;
    int width;                     /* of the unknowns, or 0 without sensitivities */
    int used;                      /* columns from here on are still zero */
    int column[PARAMETERS];        /* the unknown behind each parameter, or -1 */
    Gradient since_event[STATES];  /* d x / d (x at the last event, parameters) */
    double *tangent, *spare;       /* d (x at the last event) / d unknowns, STATES by width */
    int watch_row[OUTPUTS], watching;
    double watch_sign[OUTPUTS];
    double *readings, *jacobian;
} Run;

static inline void call(Function *function, const double *x, const double *second, double *result) {
    const double *arguments[] = {x, second};
    function(arguments, &result, 0, 0, 0);
}

/* From a gradient in the present states to one in those at the last event. */
static inline void back_to_event(const Gradient *now, const Gradient *states, Gradient *result) {
    FOR(b, BLOCKS) {
        Lanes sum = now->block[b];
        FOR(lane, LANES) if (b * LANES + lane < STATES) sum[lane] = 0;
        FOR(i, STATES) sum += now->at[i] * states[i].block[b];
        result->block[b] = sum;
    }
}

/* From a gradient in the present states to one in the unknowns. */
static void back_to_unknowns(const Run *run, const Gradient *now, double *restrict row) {
    Gradient at_event;
    back_to_event(now, run->since_event, &at_event);
    const double *restrict tangent = run->tangent;
    const int width = run->width, used = run->used;
    FOR(j, used) {
        double sum = 0;
        FOR(i, STATES) sum += at_event.at[i] * tangent[i * width + j];
        row[j] = sum;
    }
    FOR(k, PARAMETERS) if (run->column[k] >= 0) row[run->column[k]] += at_event.at[STATES + k];
}

static void set_identity(Gradient *states) {
    memset(states, 0, STATES * sizeof *states);
    FOR(i, STATES) states[i].at[i] = 1;
}

/* Makes this the last event. `change` is its own derivative in the states. */
static void pass_event(Run *run, const Gradient *change) {
    double *updated = run->spare;
    FOR(i, STATES) back_to_unknowns(run, change + i, updated + i * run->width);
    run->spare = run->tangent;
    run->tangent = updated;
    set_identity(run->since_event);
}

static double output_value(const Run *run, int output) {
    double value;
    call(OUTPUT[output], run->x, run->c, &value);
    return value;
}

static void record(Run *run, int output, int row, double sign, double value) {
    run->readings[row] = sign * value;
    if (!run->width) return;
    Gradient gradient;
    call(OUTPUT_GRADIENT[output], run->x, run->c, gradient.at);
    FOR(b, BLOCKS) gradient.block[b] *= sign;
    back_to_unknowns(run, &gradient, run->jacobian + (long)row * run->width);
}

static void keep_watch(Run *run) {
    if (run->watching) FOR(output, OUTPUTS) {
        int row = run->watch_row[output];
        if (row < 0) continue;
        double sign = run->watch_sign[output], value = output_value(run, output);
        if (sign * value < run->readings[row]) record(run, output, row, sign, value);
    }
}

static const double STAGE_AT[] = {0, 0.5, 0.5, 1}, STAGE_WEIGHT[] = {1 / 6., 1 / 3., 1 / 3., 1 / 6.};

/* Differentiates the RK4 step that went through these stages. */
static void step_tangent(Run *run, double stages[4][STATES], double h) {
    Gradient local[4][STATES], stage[STATES], slope[STATES], sum[STATES];
    FOR(s, 4) call(rates_jacobian, stages[s], run->c, local[s][0].at);
    FOR(i, STATES) stage[i] = sum[i] = run->since_event[i];
    FOR(s, 4) {
        FOR(i, STATES) back_to_event(&local[s][i], stage, slope + i);
        FOR(i, STATES) FOR(b, BLOCKS) {
            sum[i].block[b] += STAGE_WEIGHT[s] * h * slope[i].block[b];
            if (s < 3) stage[i].block[b] = run->since_event[i].block[b] + STAGE_AT[s + 1] * h * slope[i].block[b];
        }
    }
    memcpy(run->since_event, sum, sizeof sum);
}

/* Classical RK4. The slopes' second difference sets the step, so it shrinks at a corner. */
static int advance(Run *run, double until_min) {
    while (run->time_min < until_min) {
        if (--run->attempts_left < 0) return 1;
        double left_min = until_min - run->time_min;
        double h = left_min / fmax(ceil(left_min / run->step_min - 1e-9), 1);
        double stages[4][STATES], k[4][STATES], error = 1e-9;
        FOR(s, 4) {
            FOR(i, STATES) stages[s][i] = run->x[i] + (s ? STAGE_AT[s] * h * k[s - 1][i] : 0);
            call(rates, stages[s], run->c, k[s]);
        }
        FOR(i, STATES) {
            double allowed = run->absolute_tolerance[i] + run->relative_tolerance[i] * fabs(run->x[i]);
            double share = h / 6 * fabs(k[0][i] - k[1][i] - k[2][i] + k[3][i]) / allowed;
            if (!(share <= error)) error = isfinite(share) ? share : 1e9;
        }
        double proposed_min = h * fmax(0.2, 0.8 / sqrt(sqrt(error)));
        if (error > 1) {
            if (h < SHORTEST_STEP_MIN) return 1;
            run->step_min = proposed_min;
            continue;
        }
        run->step_min = fmin(proposed_min, fmin(2 * run->step_min, LONGEST_STEP_MIN));
        if (run->width) step_tangent(run, stages, h);
        FOR(s, 4) FOR(i, STATES) run->x[i] += STAGE_WEIGHT[s] * h * k[s][i];
        if (run->x[SUBSTRATE] < LOG_FLOOR) {
            run->x[SUBSTRATE] = LOG_FLOOR;
            run->since_event[SUBSTRATE] = (Gradient){{0}};
        }
        run->time_min = h < left_min ? run->time_min + h : until_min;
        keep_watch(run);
    }
    return 0;
}

static void handle_liquid(Run *run, int action, double volume_ul, int column) {
    double liquid[] = {action == DRAW ? 0 : volume_ul, action == FEED ? run->c[PARAMETERS + 2] : 0,
                       action == DRAW ? volume_ul : 0};
    if (run->width) {
        double gradients[STATES][STATES + 1];
        Gradient change[STATES] = {{{0}}};
        call(jump_jacobian, run->x, liquid, gradients[0]);
        FOR(i, STATES) FOR(j, STATES) change[i].at[j] = gradients[i][j];
        pass_event(run, change);
        if (column >= 0) FOR(i, STATES) run->tangent[i * run->width + column] += gradients[i][STATES];
    }
    double after[STATES];
    call(jump, run->x, liquid, after);
    memcpy(run->x, after, sizeof after);
    keep_watch(run);
}

static void perform(Run *run, const Step *step, const double *unknowns) {
    int action = step->action, index = step->index, place = step->place;
    if (action == READ || action == READ_AFTER) {
        record(run, index, place, 1, output_value(run, index));
    } else if (action == WATCH || action == UNWATCH) {
        run->watching += action == WATCH ? 1 : -1;
        run->watch_row[index] = place;
        run->watch_sign[index] = step->value;
        if (action == WATCH) run->readings[place] = INFINITY;
    } else {
        if (run->width && place >= run->used) run->used = place + 1;
        if (action == SET) {
            Gradient unchanged[STATES];
            set_identity(unchanged);
            if (run->width) pass_event(run, unchanged);
            run->c[index] = place >= 0 ? exp(unknowns[place]) : step->value;
            if (index < PARAMETERS) run->column[index] = place;
        } else {
            handle_liquid(run, action, place >= 0 ? unknowns[place] : step->value, place);
        }
    }
}

/* Returns 0 on success. `jacobian` comes zeroed, and is not touched if `width` is 0. */
int run_program(const Step *steps, int step_count, const double *unknowns, int width,
                double start_min, double evaporation_ml_per_h, double feed_g_per_l,
                const double *tolerances, long attempts, double *readings, double *jacobian) {
    double *tangents = calloc(2 * STATES * width + 1, sizeof(double));
    if (!tangents) return 1;
    Run run = {.time_min = start_min, .step_min = LONGEST_STEP_MIN, .attempts_left = attempts,
               .absolute_tolerance = tolerances, .relative_tolerance = tolerances + STATES,
               .width = width, .used = width ? BASE : 0,
               .tangent = tangents, .spare = tangents + STATES * width,
               .readings = readings, .jacobian = jacobian};
    FOR(i, STATES) run.x[i] = unknowns[i];
    set_identity(run.since_event);
    if (width) FOR(i, STATES) run.tangent[i * width + i] = 1;
    FOR(k, PARAMETERS) run.c[k] = exp(unknowns[STATES + k]), run.column[k] = STATES + k;
    run.c[PARAMETERS + 1] = evaporation_ml_per_h;
    run.c[PARAMETERS + 2] = feed_g_per_l;
    FOR(output, OUTPUTS) run.watch_row[output] = -1;

    int failed = 0;
    for (int i = 0; i < step_count && !failed; i++) {
        failed = advance(&run, steps[i].time_min);
        if (!failed) perform(&run, steps + i, unknowns);
    }
    free(tangents);
    return failed;
}
