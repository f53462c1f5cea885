/* The L D U factorization of fronts, four rows at a time. See fronts.h.
 *
 * The matrix is not scaled, so two of its entries are never multiplied: that could underflow.
 */
#include "fronts.h"

static inline double worst(double a, double b) { return isnan(b) ? INFINITY : b > a ? b : a; }

/* What the four rows of one side from row k on have yet to receive. */
typedef struct {
    double **rows;
    index_t k, depth;     /* the number of earlier pivots */
    const four *multiple; /* of each of their rows, to subtract from these four */
    double (*within)[4];  /* the same among the four, with each inverse pivot on the diagonal */
} Panel;

/* The vector that starts at a pointer, of which only four numbers may be wanted. */
SPECIALIZED wide load(const double *pointer, int wanted) {
    return wanted < WIDTH ? (wide){pointer[0], pointer[1], pointer[2], pointer[3]} : WIDE(pointer);
}

SPECIALIZED void store(double *pointer, int wanted, wide x) {
    if (wanted < WIDTH) FOUR(pointer) = (four){x[0], x[1], x[2], x[3]};
    else WIDE(pointer) = x;
}

/* Finishes `count` columns of a panel, in at most the twelve registers that AVX2 has to spare. */
SPECIALIZED void finish_columns(Panel panel, index_t j, int count) {
#define EACH_VECTOR UNROLLED for (int t = 0; t < (count + WIDTH - 1) / WIDTH; t++)
#define AT(row) (row) + j + WIDTH * t, count - WIDTH * t
    double **own = panel.rows + panel.k;
    wide x[4][3];
    UNROLLED for (int r = 0; r < 4; r++) EACH_VECTOR x[r][t] = load(AT(own[r]));
    for (index_t p = 0; p < panel.depth; p++) {
        const double *multiple = (const double *)(panel.multiple + p);
        UNROLLED for (int r = 0; r < 4; r++)
            EACH_VECTOR x[r][t] -= multiple[r] * load(AT(panel.rows[p]));
    }
    if (panel.within)
        UNROLLED for (int r = 0; r < 4; r++) {
            UNROLLED for (int s = r + 1; s < 4; s++)
                EACH_VECTOR x[s][t] -= panel.within[r][s] * x[r][t];
            EACH_VECTOR x[r][t] *= panel.within[r][r];
        }
    UNROLLED for (int r = 0; r < 4; r++) EACH_VECTOR store(AT(own[r]), x[r][t]);
#undef EACH_VECTOR
#undef AT
}

SPECIALIZED void finish(Panel panel, index_t stride) {
    index_t j = panel.k + 4;
    for (; stride - j > 4 * WIDTH; j += 3 * WIDTH) finish_columns(panel, j, 3 * WIDTH);
    if (stride - j > 3 * WIDTH) finish_columns(panel, j, 2 * WIDTH), j += 2 * WIDTH;
    _Pragma("GCC unroll 6")
    for (int count = 4; count <= 3 * WIDTH; count += 4)
        if (stride - j == count) finish_columns(panel, j, count);
}

/* Eliminates the first `count` unknowns of a diagonal block. Its strict triangles become those of
 * L and U, and `growth` gets what they add to the diagonals of U' |D| U and L |D| L'. */
SPECIALIZED void eliminate_block(double a[4][4], index_t count, int symmetric, double growth[4],
                                 double for_upper[4][4], double for_lower[4][4]) {
    UNROLLED for (int r = 0; r < 4; r++) {
        for_upper[r][r] = for_lower[r][r] = 1;
        UNROLLED for (int s = r + 1; s < 4; s++) for_upper[r][s] = for_lower[r][s] = 0;
        if (r >= count) continue;
        double inverse = for_upper[r][r] = for_lower[r][r] = 1 / a[r][r];
        UNROLLED for (int s = r + 1; s < 4; s++) {
            double u = a[r][s], l = symmetric ? u : a[s][r];
            for_upper[r][s] = a[s][r] = l * inverse, for_lower[r][s] = u * inverse;
            growth[s] += fabs(for_upper[r][s] * l) + fabs(for_lower[r][s] * u);
            UNROLLED for (int t = symmetric ? s : r + 1; t < 4; t++)
                a[s][t] -= for_upper[r][s] * a[r][t];
        }
        UNROLLED for (int s = r + 1; s < 4; s++) a[r][s] = for_lower[r][s];
    }
}

/* Crout's elimination of a front's own unknowns. Returns the growth. */
SPECIALIZED double eliminate(Front f, double **upper, double **lower, int symmetric,
                             const index_t *rest, const double *sizes, double *inverses) {
    four for_upper[f.own + 1], for_lower[f.own + 1];
    double pivots[f.own + 4];
    double largest = 0;
    for (index_t k = 0, stride = padded(f.size); k < stride; k += 4) {
        index_t depth = min(k, f.own), count = min(f.own - depth, 4);
        four update[4] = {0}, grown = {0};
        for (index_t p = 0; p < depth; p++) {
            four u = FOUR(upper[p] + k), l = symmetric ? u : FOUR(lower[p] + k);
            four row = pivots[p] * u;
            for_upper[p] = pivots[p] * l;
            if (!symmetric) for_lower[p] = row;
            UNROLLED for (int r = 0; r < 4; r++) update[r] += lower[p][k + r] * row;
            grown += fabs(pivots[p]) * u * u + fabs(pivots[p]) * l * l;
        }

        double a[4][4], growth[4], within_upper[4][4], within_lower[4][4];
        UNROLLED for (int r = 0; r < 4; r++) {
            growth[r] = grown[r];
            UNROLLED for (int s = r; s < 4; s++) {
                a[s][r] = lower[k + r][k + s] - update[s][r];
                a[r][s] = upper[k + r][k + s] - update[r][s];
            }
        }
        if (count == 4) eliminate_block(a, 4, symmetric, growth, within_upper, within_lower);
        else if (count) eliminate_block(a, count, symmetric, growth, within_upper, within_lower);
        UNROLLED for (int r = 0; r < 4; r++) {
            UNROLLED for (int s = r; s < 4; s++) {
                if (!symmetric) lower[k + r][k + s] = s == r ? a[r][r] : a[s][r];
                upper[k + r][k + s] = a[r][s];
            }
            /* Not a[r][r], which the compiler may round anew, with other fused products. */
            if (r < count) pivots[k + r] = 1 / (inverses[k + r] = within_upper[r][r]);
            if (k + r >= f.size) continue;
            double size = 2 * sizes[unknown_at(rest, f, k + r)];
            if (!(growth[r] <= largest * size)) largest = worst(largest, growth[r] / size);
        }

        finish((Panel){upper, k, depth, for_upper, count ? within_upper : NULL}, stride);
        if (!symmetric)
            finish((Panel){lower, k, depth, for_lower, count ? within_lower : NULL}, stride);
    }
    return largest;
}

/* Moves what the front before has left on its right vertex into the rows of one side. */
static inline void take_over(Front f, Front before, double **row, double *carried, index_t lead) {
    index_t end = f.inner + before.size - before.own;
    for (index_t i = f.inner; i < end; i++) {
        double *left = carried + (i - f.inner) * lead + before.own % 4 - f.inner;
        for (index_t j = i & ~3; j < end; j += 4)
            FOUR(row[i] + j) += FOUR(left + j), FOUR(left + j) = (four){0};
    }
}

/* Consecutive columns of one front that are consecutive in another too. */
typedef struct {
    index_t from, to, count;
} Run;

/* The columns of f from i on, as runs in the front g that owns the first. Returns how many. */
static index_t find_runs(const index_t *rest, Front f, index_t i, Front g, Run *runs) {
    index_t count = 0;
    for (index_t column = 0; i < f.size; i++, column++) {
        index_t start = column;
        while (unknown_at(rest, g, column) < unknown_at(rest, f, i)) column++;
        if (count && column == start) runs[count - 1].count++;
        else runs[count++] = (Run){i, column, 1};
    }
    return count;
}

/* Adds what a front has left on its rest to the fronts that own those unknowns, and clears it. */
static void hand_on(const Layout *layout, Front f, double **rows[2], double *factors) {
    Run runs[f.size - f.own + 1];
    Front g = {0};
    for (index_t i = f.own, count = 0; i < padded(f.size); i++) {
        index_t unknown = i < f.size ? unknown_at(layout->rest, f, i) : -1;
        if (unknown >= g.first + g.own) {
            g = layout->front[layout->owner[unknown]];
            count = find_runs(layout->rest, f, i, g, runs);
        }
        for (index_t side = 0; side < layout->sides; side++) {
            for (Run *run = runs; unknown >= 0 && run < runs + count; run++) {
                double *restrict to = factors + layout->origin[unknown] + side * g.length + run->to;
                const double *restrict from = rows[side][i] + run->from;
                for (index_t j = max(i - run->from, 0); j < run->count; j++) to[j] += from[j];
            }
            memset(rows[side][i] + (i & ~3), 0, (padded(f.size) - (i & ~3)) * sizeof(double));
        }
    }
}

double fronts_factorize(const Layout *layout, const double *weights, const double *sizes,
                        double *factors, double limit) {
    /* A carried row has margins, since the next front reads it at another alignment. */
    index_t sides = layout->sides, lead = padded(layout->widest) + 12, area = lead * (lead - 8);
    const index_t *rest = layout->rest;
    double *carry = aligned_alloc(32, sides * area * sizeof(double));
    if (!carry) return INFINITY;
    memset(carry, 0, sides * area * sizeof(double));
    int is_summed = !weights || !layout->packed || rest;
    if (weights && is_summed) fronts_scatter(layout, weights, factors);
    double growth = 0;
    Front before = {0};
    for (index_t c = 0; c < layout->fronts && growth <= limit; c++) {
        Front f = layout->front[c];
        if (!is_summed) fronts_combine(layout, weights, f, factors + f.start);
        if (rest) lead = padded(f.size - f.own) + 12;
        double *rows[2][f.size + 4];
        for (index_t side = 0; side < sides; side++) {
            double **row = rows[side], *carried = carry + side * area + 4;
            for (index_t i = 0; i < f.own; i++)
                row[i] = factors + layout->origin[f.first + i] + side * f.length;
            if (!rest) take_over(f, before, row, carried, lead);
            for (index_t i = f.own; i < padded(f.size); i++)
                row[i] = carried + (i - f.own) * lead - (f.own & ~3);
        }
        double *inverses = factors + layout->entries + f.first;
        double grown = sides == 1 ? eliminate(f, rows[0], rows[0], 1, rest, sizes, inverses)
                                  : eliminate(f, rows[0], rows[1], 0, rest, sizes, inverses);
        growth = worst(growth, grown);
        if (rest) hand_on(layout, f, (double **[]){rows[0], rows[1]}, factors);
        before = f;
    }
    free(carry);
    return growth;
}
