/* What the model's functions and both passes need. c_source.py puts the sizes before it. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define FOR(i, count) for (int i = 0; i < (count); i++)
#define EACH(i, count) _Pragma("GCC unroll 16") FOR(i, count)
#define INLINE static inline __attribute__((always_inline))

/* The constants are the parameters, whether the culture is induced, and these. */
enum { EVAPORATION_ML_PER_H = PARAMETERS + 1, FEED_G_PER_L, CONSTANTS };

/* LANES numbers worked on at once, in whatever registers the processor has. */
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), may_alias));

/* The library's are calls, which cost more than the model's arithmetic around them. */
INLINE double greater(double a, double b) { return a > b ? a : b; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }
#define fmax greater
#define fmin lesser

/* As CasADi prints it. */
INLINE double sign(double a) { return a < 0 ? -1 : a > 0 ? 1 : a; }
