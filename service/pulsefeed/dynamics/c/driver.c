/* What kernel.py calls. interpreter.py gives the same results in Python: change the two together. */

/* Returns 0 on success. `jacobian` comes zeroed, and is not touched if `width` is 0. */
int run_program(const Step *steps, int step_count, const double *unknowns, int width,
                double start_min, double evaporation_ml_per_h, double feed_g_per_l,
                const double *tolerances, long attempts, double *readings, double *jacobian) {
    double c[CONSTANTS] = {[EVAPORATION_ML_PER_H] = evaporation_ml_per_h, [FEED_G_PER_L] = feed_g_per_l};
    FOR(k, PARAMETERS) c[k] = exp(unknowns[STATES + k]);
    Tape tape = {0};
    Run run = {.time_min = start_min, .step_min = LONGEST_STEP_MIN, .attempts_left = attempts,
               .absolute_tolerance = tolerances, .relative_tolerance = tolerances + STATES,
               .readings = readings, .tape = width ? &tape : NULL};
    memcpy(run.x, unknowns, sizeof run.x);
    memcpy(run.c, c, sizeof c);
    look_around(&run);

    int failed = 0;
    for (int i = 0; i < step_count && !failed; i++) {
        failed = advance(&run, steps[i].time_min);
        if (!failed) perform(&run, steps + i, unknowns);
    }
    if (width && !failed) failed = differentiate(&tape, c, width, jacobian);
    free(tape.entries);
    return failed;
}
