/* The second pass: each reading's derivatives in the unknowns, from the tape of trajectory.c. */

#define BLOCKS (PADDED / LANES)
typedef union { double at[PADDED]; Lanes block[BLOCKS]; } Gradient;  /* in states, then parameters */

typedef void OutputGradient(const double *x, const double *c, double *gradient);
static OutputGradient *const OUTPUT_GRADIENT[] = {GRADIENT_FUNCTIONS};

typedef struct { int column, parameter; } Link;

/* The chain rule is split at the last event, so that a step's cost does not grow with the unknowns. */
typedef struct {
    Gradient since_event[STATES];  /* d x / d (x at the last event, parameters) */
    double *tangent, *spare;       /* d (x at the last event) / d unknowns, STATES by width */
    int width;                     /* of the unknowns */
    int used;                      /* columns from here on are still zero */
    Link *links;                   /* one for each unknown that moves a parameter by now */
    int link_count;
    double c[CONSTANTS];
    Lanes c_in_lanes[CONSTANTS];
    Gradient steps[LANES][STATES]; /* of the coming RK4 steps, each in the states before it */
    int steps_ready, steps_taken;
} Chain;

/* From a gradient in the present states to one in those at the last event. */
static inline void back_to_event(const Gradient *now, const Gradient *states, Gradient *result) {
    EACH(b, BLOCKS) {
        Lanes sum = now->block[b];
        EACH(lane, LANES) if (b * LANES + lane < STATES) sum[lane] = 0;
        EACH(i, STATES) sum += now->at[i] * states[i].block[b];
        result->block[b] = sum;
    }
}

/* From a gradient in the present states to one in the unknowns. */
static void back_to_unknowns(const Chain *chain, const Gradient *now, double *restrict row) {
    Gradient at_event;
    back_to_event(now, chain->since_event, &at_event);
    const double *restrict tangent = chain->tangent;
    const int width = chain->width, used = chain->used;
    FOR(j, used) {
        double sum = 0;
        EACH(i, STATES) sum += at_event.at[i] * tangent[i * width + j];
        row[j] = sum;
    }
    FOR(n, chain->link_count) row[chain->links[n].column] += at_event.at[STATES + chain->links[n].parameter];
}

static void set_identity(Gradient *states) {
    memset(states, 0, STATES * sizeof *states);
    FOR(i, STATES) states[i].at[i] = 1;
}

static void set_constant(Chain *chain, int index, double value) {
    chain->c[index] = value;
    chain->c_in_lanes[index] = (Lanes){0} + value;
}

/* Differentiates the next RK4 steps side by side, as far as the constants stay the same. */
static void prepare_steps(Chain *chain, const Entry *entry, const Entry *end) {
    Lanes x[STATES], h, jacobian[STATES * PADDED];
    const Entry *steps[LANES];
    int count = 0;
    for (; entry < end && entry->action != SET && count < LANES; entry++)
        if (entry->action == RK4) steps[count++] = entry;
    EACH(lane, LANES) {
        const Entry *step = steps[lane < count ? lane : 0];
        EACH(i, STATES) x[i][lane] = step->x[i];
        h[lane] = step->value;
    }
    step_jacobian(x, chain->c_in_lanes, &h, jacobian);
    const double *restrict by_entry = (const double *)jacobian;
    double *restrict by_step = (double *)chain->steps;
    FOR(k, STATES * PADDED) EACH(lane, LANES)
        by_step[lane * STATES * PADDED + k] = by_entry[k * LANES + lane];
    chain->steps_ready = count, chain->steps_taken = 0;
}

static void pass_step(Chain *chain, const Entry *entry, const Entry *end) {
    if (chain->steps_taken == chain->steps_ready) prepare_steps(chain, entry, end);
    const Gradient *step = chain->steps[chain->steps_taken++];
    Gradient after[STATES];
    EACH(i, STATES) back_to_event(step + i, chain->since_event, after + i);
    EACH(i, STATES) EACH(b, BLOCKS) chain->since_event[i].block[b] = after[i].block[b];
}

/* Makes this the last event. `change` is its own derivative in the states. */
static void pass_event(Chain *chain, const Gradient *change) {
    double *updated = chain->spare;
    FOR(i, STATES) back_to_unknowns(chain, change + i, updated + i * chain->width);
    chain->spare = chain->tangent;
    chain->tangent = updated;
    set_identity(chain->since_event);
}

static void pass_setting(Chain *chain, const Entry *entry) {
    Gradient unchanged[STATES];
    set_identity(unchanged);
    pass_event(chain, unchanged);
    set_constant(chain, entry->index, entry->value);
    if (entry->place >= 0) {
        chain->links[chain->link_count++] = (Link){entry->place, entry->index};
        return;
    }
    int kept = 0;  /* a known value owes nothing to the unknowns */
    FOR(n, chain->link_count)
        if (chain->links[n].parameter != entry->index) chain->links[kept++] = chain->links[n];
    chain->link_count = kept;
}

static void pass_liquid(Chain *chain, const Entry *entry) {
    double gradients[STATES][STATES + 1];
    Gradient change[STATES] = {{{0}}};
    jump_jacobian(entry->x, liquid_of(entry->action, entry->value, chain->c).amounts, (double *)gradients);
    FOR(i, STATES) FOR(j, STATES) change[i].at[j] = gradients[i][j];
    pass_event(chain, change);
    if (entry->place >= 0)
        FOR(i, STATES) chain->tangent[i * chain->width + entry->place] += gradients[i][STATES];
}

static void pass_reading(const Chain *chain, const Entry *entry, double *jacobian) {
    Gradient gradient;
    OUTPUT_GRADIENT[entry->index](entry->x, chain->c, gradient.at);
    EACH(b, BLOCKS) gradient.block[b] *= entry->value;
    back_to_unknowns(chain, &gradient, jacobian + (long)entry->place * chain->width);
}

/* `c` is as at the tape's start, and `jacobian` comes zeroed. Returns 0 on success. */
static int differentiate(const Tape *tape, const double *c, int width, double *jacobian) {
    double *tangents = calloc(2 * STATES * width, sizeof(double));
    if (!tangents) return 1;
    Link links[width];
    Chain chain = {.tangent = tangents, .spare = tangents + STATES * width,
                   .width = width, .used = STATES + PARAMETERS, .links = links};
    set_identity(chain.since_event);
    FOR(i, STATES) chain.tangent[i * width + i] = 1;
    FOR(k, PARAMETERS) links[chain.link_count++] = (Link){STATES + k, k};
    FOR(k, CONSTANTS) set_constant(&chain, k, c[k]);

    const Entry *end = tape->entries + tape->length;
    for (const Entry *entry = tape->entries; entry < end; entry++) switch (entry->action) {
        case RK4: pass_step(&chain, entry, end); break;
        case READ: pass_reading(&chain, entry, jacobian); break;
        case FLOOR: chain.since_event[entry->index] = (Gradient){{0}}; break;
        case VOID: break;
        default:
            if (entry->place >= chain.used) chain.used = entry->place + 1;
            if (entry->action == SET) pass_setting(&chain, entry);
            else pass_liquid(&chain, entry);
    }
    free(tangents);
    return 0;
}
