/* A frontal solver for unknowns along a fiber; ../fronts.py lays it out.
 *
 * The front of a cell is a dense matrix on its inner unknowns, those of its left vertex and those
 * of its right vertex, in that order. The first two groups are its own, and are eliminated. What
 * that leaves on the right vertex is carried into the next front.
 *
 * In a tree, the rest of a front may be any later unknowns. `Layout.rest` then lists them, and what
 * is left on them is added straight to the fronts that own them.
 *
 * The factors are L D U with unit triangles. They are stored as two sides, U and L transposed, so
 * that the same code makes both, and a symmetric matrix has one side only. A side holds the own
 * rows of each front, from the four columns with the diagonal up to a multiple of four. Its
 * length is a multiple of BLOCK.
 */
#pragma once
#include "common.h"

_Static_assert(BLOCK % WIDTH == 0, "a block is summed in whole vectors");

typedef struct {
    index_t first, right;     /* the unknowns at which its own groups and its right vertex start */
    index_t inner, own, size; /* how many unknowns it has up to the end of each group */
    index_t start, length;    /* where in the factors its sides start, and how long each is */
} Front;

typedef struct {
    const int32_t *starts, *columns;
    const double *entries;
} Sparse;

typedef struct {
    index_t rows, unknowns, fronts, widest, sides, entries, terms;
    const Front *front;
    const index_t *unknown; /* for each row of a sparse matrix its unknown, or -1 */
    const index_t *row;     /* the reverse */
    const index_t *owner;   /* the front of each unknown */
    const index_t *origin;  /* where in the factors each row of U would have its column 0 */
    const index_t *rest;    /* null, or from `right` on each front's other unknowns, ascending */
    const Sparse *term;
    const double *packed; /* null, or the terms in the layout of the factors, block by block */
} Layout;

static inline index_t unknown_at(const index_t *rest, Front f, index_t i) {
    return i < f.own ? f.first + i : rest ? rest[f.right + i - f.own] : f.right + i - f.own;
}

static inline double sparse_dot(Sparse a, index_t row, const double *x) {
    four sum = {0};
    index_t k = a.starts[row], end = a.starts[row + 1];
    for (const int32_t *j = a.columns + k; k + 4 <= end; k += 4, j += 4)
        sum += FOUR(a.entries + k) * (four){x[j[0]], x[j[1]], x[j[2]], x[j[3]]};
    double result = total(sum);
    for (; k < end; k++) result += a.entries[k] * x[a.columns[k]];
    return result;
}

void fronts_scatter(const Layout *layout, const double *weights, double *sides);
void fronts_combine(const Layout *layout, const double *weights, Front f, double *sides);
void fronts_subtract(const Layout *layout, const double *weights, const double *x, double *b);

/* Factorizes the sum of weights x terms, whose rows have the given sizes, into `entries` numbers
 * followed by the diagonal of D^-1. There is no pivoting, and the backward error is round-off times
 * the entries of |L| |D| |U|. Returns the growth, which bounds these relative to the sizes, and
 * stops early if that exceeds `limit`. With null weights, `factors` holds the matrix already. */
double fronts_factorize(const Layout *layout, const double *weights, const double *sizes,
                        double *factors, double limit);
void fronts_substitute(const Layout *layout, const double *factors, index_t sweep, four *v);
