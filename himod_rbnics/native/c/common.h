/* The types that all kernels share.
 *
 * ../structs.py mirrors each struct. The compiler gets BLOCK, POINTS, MARGIN, ESTIMATES, GAPS,
 * BOUNDS and the names that start with OPERATION_, OUTCOME_, SWEEP_ and VARIANT_ from
 * ../constants.py.
 */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* For a function whose constant arguments select the code, such as a count of registers. */
#define SPECIALIZED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 4")

#ifdef __AVX512F__
#define WIDTH 8
#else
#define WIDTH 4
#endif

typedef int64_t index_t;
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double wide __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

/* The four numbers, or the WIDTH numbers, that start at a pointer. */
#define FOUR(pointer) (*(four *)(pointer))
#define WIDE(pointer) (*(wide *)(pointer))

static inline index_t min(index_t a, index_t b) { return a < b ? a : b; }
static inline index_t max(index_t a, index_t b) { return a > b ? a : b; }
static inline double total(four x) { return (x[0] + x[1]) + (x[2] + x[3]); }
static inline index_t padded(index_t count) { return (count + 3) & ~3; }
