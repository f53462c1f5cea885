/* A frontal solver for unknowns along a fiber; linalg/frontal.py lays it out.
 *
 * The front of a cell is a dense matrix on its inner unknowns, those of its left vertex and those
 * of its right vertex, in that order. The first two groups are its own, and are eliminated. What
 * that leaves on the right vertex is carried into the next front.
 *
 * The factors are L D U with unit triangles. They are stored as two sides, U and L transposed, so
 * that the same code makes both, and a symmetric matrix has one side only. A side holds the own
 * rows of each front, from the four columns with the diagonal up to a multiple of four.
 */
#pragma once
#include "common.h"

#define BLOCK 16 /* the length of a side is a multiple of this */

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
    const index_t *place;  /* for each row of a sparse matrix its unknown, or -1 */
    const index_t *row;    /* the reverse */
    const index_t *owner;  /* the front of each unknown */
    const index_t *origin; /* where in the factors each row of U would have its column 0 */
    const Sparse *term;
    const double *packed; /* null, or the terms in the layout of the factors, block by block */
} Layout;

static inline index_t unknown_at(Front f, index_t i) {
    return i < f.own ? f.first + i : f.right + i - f.own;
}

/* The factors are `entries` numbers, followed by the diagonal of D^-1. */
index_t fronts_factorize(const Layout *layout, const double *weights, const double *sizes,
                         double *factors);
void fronts_substitute(const Layout *layout, const double *factors, index_t transpose, four *v);
