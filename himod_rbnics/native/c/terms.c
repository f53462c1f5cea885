/* Sums of the terms of a matrix, in the layout of its factors. See fronts.h. */
#include "fronts.h"

/* The place of an unknown among some that ascend, or -1. It is mostly that of the last search, or
 * the next. */
static inline index_t search(const index_t *list, index_t count, index_t wanted, index_t *last) {
    if (*last < count && list[*last] == wanted) return *last;
    if (*last + 1 < count && list[*last + 1] == wanted) return ++*last;
    index_t lower = 0;
    for (index_t upper = count; lower < upper;) {
        index_t middle = (lower + upper) / 2;
        if (list[middle] < wanted) lower = middle + 1;
        else upper = middle;
    }
    return lower < count && list[lower] == wanted ? *last = lower : -1;
}

/* Where in the sides the entry of the unknowns i and j lies, or -1 if no front holds it. It
 * belongs to the earlier front of the two. */
static inline index_t place_of(const Layout *layout, index_t i, index_t j, index_t *last) {
    index_t early = min(i, j), late = max(i, j);
    const Front *f = layout->front + layout->owner[early];
    index_t column = late - f->first, count = f->size - f->own;
    if (column >= f->own) {
        const index_t *rest = layout->rest;
        index_t k = rest ? search(rest + f->right, count, late, last) : late - f->right;
        if (k < 0 || k >= count) return -1;
        column = f->own + k;
    }
    return layout->origin[early] + (j < i) * f->length + column;
}

/* Adds a multiple of a sparse term to sides whose blocks lie `apart` blocks apart.
 * The fronts were laid out for it: the test of each place only protects the memory
 * from a term that was changed since. */
static void add(const Layout *layout, Sparse term, double weight, index_t apart, double *sides) {
    for (index_t i = 0, last = 0; i < layout->unknowns; i++)
        for (index_t k = term.starts[layout->row[i]]; k < term.starts[layout->row[i] + 1]; k++) {
            index_t j = layout->unknown[term.columns[k]], side = j < i;
            if (j < 0 || side == layout->sides || term.entries[k] == 0) continue;
            index_t at = place_of(layout, i, j, &last);
            if (at >= 0) sides[at / BLOCK * apart * BLOCK + at % BLOCK] += weight * term.entries[k];
        }
}

/* Writes the terms into zeros, in the layout of `Layout.packed`. */
void fronts_pack(const Layout *layout, double *packed) {
    for (index_t q = 0; q < layout->terms; q++)
        add(layout, layout->term[q], 1, layout->terms, packed + q * BLOCK);
}

/* Sums the sparse terms of all fronts. */
void fronts_scatter(const Layout *layout, const double *weights, double *sides) {
    memset(sides, 0, layout->entries * sizeof(double));
    for (index_t q = 0; q < layout->terms; q++)
        if (weights[q] != 0) add(layout, layout->term[q], weights[q], 1, sides);
}

/* Finds the places in two sides of the entries (rows[k], columns[k]), and -1 for those of a fixed
 * unknown. Returns 0 if no front holds one of them. */
index_t fronts_locate(const Layout *layout, index_t count, const int32_t *rows,
                      const int32_t *columns, index_t *places) {
    for (index_t k = 0, last = 0; k < count; k++) {
        index_t i = layout->unknown[rows[k]], j = layout->unknown[columns[k]];
        if (i < 0 || j < 0) {
            places[k] = -1;
            continue;
        }
        if ((places[k] = place_of(layout, i, j, &last)) < 0) return 0;
    }
    return 1;
}

/* Adds located entries to the sides, and their magnitudes to the sizes of their rows. */
void fronts_add(index_t count, const int32_t *rows, const index_t *places, const double *entries,
                double *restrict sides, double *restrict sizes) {
    for (index_t k = 0; k < count;) {
        double size = 0;
        int32_t row = rows[k];
        for (; k < count && rows[k] == row; k++)
            if (places[k] >= 0) sides[places[k]] += entries[k], size += fabs(entries[k]);
        sizes[row] += size;
    }
}

/* Sums the packed terms of one front. */
void fronts_combine(const Layout *layout, const double *weights, Front f, double *sides) {
    const double *term = layout->packed + f.start * layout->terms;
    for (index_t j = 0; j < layout->sides * f.length; j += BLOCK) {
        wide sums[BLOCK / WIDTH] = {0};
        for (index_t q = 0; q < layout->terms; q++, term += BLOCK)
            UNROLLED for (int t = 0; t < BLOCK / WIDTH; t++)
                sums[t] += weights[q] * WIDE(term + WIDTH * t);
        UNROLLED for (int t = 0; t < BLOCK / WIDTH; t++) WIDE(sides + j + WIDTH * t) = sums[t];
    }
}

/* Subtracts from b what the summed sides of one front do to x. */
static void subtract_front(const Layout *layout, Front f, const double *sides, const double *x,
                           double *b) {
    double given[f.size + 4], image[f.size + 4];
    for (index_t j = 0; j < padded(f.size); j++)
        given[j] = j < f.size ? x[layout->row[unknown_at(layout->rest, f, j)]] : 0, image[j] = 0;
    for (index_t i = 0; i < f.own; i++) {
        const double *upper = sides + (layout->origin[f.first + i] - f.start);
        const double *lower = upper + (layout->sides - 1) * f.length;
        four sum = {0};
        for (index_t j = i & ~3; j < f.size; j += 4) {
            sum += FOUR(upper + j) * FOUR(given + j);
            FOUR(image + j) += given[i] * FOUR(lower + j);
        }
        b[f.first + i] -= total(sum) - lower[i] * given[i]; /* the diagonal counts once */
    }
    for (index_t j = 0; j < f.size; j++) b[unknown_at(layout->rest, f, j)] -= image[j];
}

/* Subtracts the sum of weights x terms, applied to x (rows), from b (unknowns). */
void fronts_subtract(const Layout *layout, const double *weights, const double *x, double *b) {
    index_t longest = 0;
    for (index_t c = 0; c < layout->fronts; c++) longest = max(longest, layout->front[c].length);
    double *sides = layout->packed ? aligned_alloc(32, 2 * longest * sizeof(double)) : NULL;
    for (index_t c = 0; sides && c < layout->fronts; c++) {
        fronts_combine(layout, weights, layout->front[c], sides);
        subtract_front(layout, layout->front[c], sides, x, b);
    }
    for (index_t q = 0; !sides && q < layout->terms; q++)
        for (index_t i = 0; i < layout->unknowns; i++)
            b[i] -= weights[q] * sparse_dot(layout->term[q], layout->row[i], x);
    free(sides);
}
