/* What the model's functions and both passes need. c_source.py puts the sizes before it. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define FOR(i, count) for (int i = 0; i < (count); i++)
#define EACH(i, count) _Pragma("GCC unroll 16") FOR(i, count)
#define INLINE static inline __attribute__((always_inline))

/* The constants are the parameters, whether the culture is induced, and these. */
enum { EVAPORATION_ML_PER_H = PARAMETERS + 1, FEED_G_PER_L, CONSTANTS };

/* As many numbers as one of the processor's registers holds. More would be far slower. */
#ifndef LANES
#if defined __AVX512F__
#define LANES 8
#elif defined __AVX__
#define LANES 4
#else
#define LANES 2
#endif
#endif
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), may_alias));

/* The library's are calls, which cost more than the model's arithmetic around them. */
INLINE double greater(double a, double b) { return a > b || b != b ? a : b; }
INLINE double lesser(double a, double b) { return a < b || b != b ? a : b; }
#define fmax greater
#define fmin lesser

/* As CasADi prints it. */
INLINE double sign(double a) { return a < 0 ? -1 : a > 0 ? 1 : a; }

/* The library's exp takes one number at a time, which would double the cost of a step's Jacobian.
 * This one is within 1e-13 of it from -708 to 709, and level beyond. */
INLINE void exp_in_lanes(const Lanes *exponent, Lanes *result) {
    typedef unsigned long long Bits __attribute__((vector_size(sizeof(Lanes))));
    Lanes a;
    FOR(lane, LANES) {
        double raised = (*exponent)[lane] < -708 ? -708 : (*exponent)[lane];
        a[lane] = raised > 709 ? 709 : raised;
    }
    /* a = k ln 2 + r. Adding ROUNDER leaves the whole number k in the last bits. */
    const double LN_2 = 0.6931471805599453, ROUNDER = 0x1.8p52;
    Lanes rounded = a * (1 / LN_2) + ROUNDER, r = a - (rounded - ROUNDER) * LN_2;
    Lanes two_to_the_k = (Lanes)(((Bits)rounded + 1023) << 52), series = {0};
    EACH(n, 12) series = 1 + series * (r * (1. / (12 - n)));  /* Taylor's, by Horner's rule */
    *result = two_to_the_k * series;
}
