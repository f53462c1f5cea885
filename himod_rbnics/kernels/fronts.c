/* A frontal solver for unknowns along a fiber; linalg/frontal.py drives it.
 *
 * The front of a cell is a dense matrix on its inner unknowns, those of its left vertex and those
 * of its right vertex, in that order. The first two groups are eliminated. What that leaves on the
 * right vertex is added to the next front.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

typedef int64_t index_t;
typedef double four __attribute__((vector_size(32), aligned(8)));

typedef struct {
    index_t fronts, unknowns, rows;
    const index_t *edges;   /* where each group starts: inner 0, vertex 0, inner 1, vertex 1, ... */
    const index_t *offsets; /* where each front starts in an array of fronts */
    const index_t *place;   /* for each row of a sparse matrix its unknown, or -1 */
    const index_t *group;   /* the group of each unknown */
} Layout;

typedef struct {
    index_t first, right; /* the unknowns at which its own groups, and its right vertex, start */
    index_t inner, own, size, stride;
} Front;

static inline Front front(const Layout *layout, index_t c) {
    const index_t *edge = layout->edges + 2 * c;
    index_t own = edge[2] - edge[0], size = own + edge[4] - edge[3];
    return (Front){edge[0], edge[3], edge[1] - edge[0], own, size, (size + 3) & ~3};
}

static inline index_t unknown_at(Front f, index_t i) {
    return i < f.own ? f.first + i : f.right + i - f.own;
}

int has_avx2(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}

/* Adds a multiple of a CSR matrix. An entry goes to the earlier front of its row and column. */
void fronts_add(const Layout *layout, const int32_t *starts, const int32_t *columns,
                const double *entries, double weight, double *fronts) {
    for (index_t row = 0; row < layout->rows; row++) {
        index_t i = layout->place[row];
        for (index_t k = starts[row]; i >= 0 && k < starts[row + 1]; k++) {
            index_t j = layout->place[columns[k]];
            if (j < 0) continue;
            index_t c = layout->group[i < j ? i : j] / 2;
            Front f = front(layout, c);
            index_t p = i < f.right ? i - f.first : i - f.right + f.own;
            index_t q = j < f.right ? j - f.first : j - f.right + f.own;
            if (p < f.size && q < f.size)
                fronts[layout->offsets[c] + p * f.stride + q] += weight * entries[k];
        }
    }
}

/* Whether the matrix equals its transpose, to round-off in rows of the given sizes. */
index_t fronts_are_symmetric(const Layout *layout, const double *fronts, const double *sizes) {
    for (index_t c = 0; c < layout->fronts; c++) {
        Front f = front(layout, c);
        const double *a = fronts + layout->offsets[c];
        for (index_t i = 0; i < f.own; i++)
            for (index_t j = i + 1; j < f.size; j++) {
                double size = sizes[f.first + i] + sizes[unknown_at(f, j)];
                if (!(fabs(a[i * f.stride + j] - a[j * f.stride + i]) <= 1e-14 * size)) return 0;
            }
    }
    return 1;
}

/* Subtracts `count` <= 4 pivot rows, from k on, from all rows below them. A symmetric front gets
 * its upper triangle only. Whole vectors of four are updated: each row is padded to hold them. */
static inline void update(double *a, Front f, index_t k, index_t count, int symmetric) {
    index_t s = f.stride, next = k + count, i = next;
    const double *u = a + k * s;
    for (; count == 4 && i + 1 < f.size; i += 2) {
        double *x = a + i * s, *y = x + s;
        double x0 = x[k], x1 = x[k + 1], x2 = x[k + 2], x3 = x[k + 3];
        double y0 = y[k], y1 = y[k + 1], y2 = y[k + 2], y3 = y[k + 3];
        for (index_t j = symmetric ? i & ~3 : next; j < s; j += 4) {
            four u0 = *(four *)(u + j), u1 = *(four *)(u + s + j);
            four u2 = *(four *)(u + 2 * s + j), u3 = *(four *)(u + 3 * s + j);
            *(four *)(x + j) = *(four *)(x + j) - x0 * u0 - x1 * u1 - x2 * u2 - x3 * u3;
            *(four *)(y + j) = *(four *)(y + j) - y0 * u0 - y1 * u1 - y2 * u2 - y3 * u3;
        }
    }
    for (; i < f.size; i++)
        for (index_t p = 0; p < count; p++) {
            double *restrict x = a + i * s, l = x[k + p];
            for (index_t j = symmetric ? i : next; j < s; j++) x[j] -= l * u[p * s + j];
        }
}

/* L U in place, four pivots at a time, with the inverses of the pivots on the diagonal. A general
 * front pivots among its own rows. Returns the largest multiplier. */
static double eliminate(double *a, Front f, int symmetric, int32_t *pivots) {
    index_t s = f.stride;
    double largest = 0;
    for (index_t k = 0; k < f.own; k += 4) {
        index_t end = k + 4 < f.own ? k + 4 : f.own;
        for (index_t p = k; p < end; p++) {
            double *u = a + p * s;
            index_t best = p;
            for (index_t i = p + 1; !symmetric && i < f.own; i++)
                if (fabs(a[i * s + p]) > fabs(a[best * s + p])) best = i;
            pivots[p] = (int32_t)best;
            for (index_t j = 0; best != p && j < s; j += 4) {
                four t = *(four *)(u + j);
                *(four *)(u + j) = *(four *)(a + best * s + j), *(four *)(a + best * s + j) = t;
            }
            /* The pivot row catches up with the earlier ones of this panel. */
            for (index_t q = k; q < p; q++) {
                double l = u[q], *restrict above = a + q * s;
                for (index_t j = symmetric ? p : end; j < s; j++) u[j] -= l * above[j];
            }
            double inverse = u[p] = 1 / u[p];
            if (!isfinite(inverse)) return INFINITY;
            for (index_t i = p + 1; i < f.size; i++) {
                double *x = a + i * s, l = x[p] = (symmetric ? u[i] : x[p]) * inverse;
                largest = fabs(l) > largest ? fabs(l) : largest;
                for (index_t j = p + 1; !symmetric && j < end; j++) x[j] -= l * u[j];
            }
        }
        update(a, f, k, end - k, symmetric);
    }
    return largest;
}

/* Factorizes D (sum of weights x terms) D into `fronts`; with no terms, D fronts D. */
double fronts_factorize(const Layout *layout, index_t count, const double *terms,
                        const double *weights, const double *scale, index_t symmetric,
                        double *fronts, int32_t *pivots) {
    double largest = 0;
    Front before = {0};
    for (index_t c = 0; c < layout->fronts && isfinite(largest); c++) {
        Front f = front(layout, c);
        double *a = fronts + layout->offsets[c], d[f.stride + 1];
        for (index_t j = 0; j < f.stride; j++) d[j] = j < f.size ? scale[unknown_at(f, j)] : 0;
        for (index_t i = 0; i < f.size; i++)
            for (index_t j = symmetric ? i & ~3 : 0; j < f.stride; j += 4) {
                index_t at = layout->offsets[c] + i * f.stride + j;
                four sum = count ? (four){0} : *(four *)(fronts + at);
                for (index_t q = 0; q < count && (i < f.own || j < f.own); q++)
                    sum += weights[q] * *(four *)(terms + q * layout->offsets[layout->fronts] + at);
                *(four *)(fronts + at) = sum * *(four *)(d + j) * d[i];
            }
        for (index_t i = 0; i < before.size - before.own; i++) {
            const double *left = fronts + layout->offsets[c - 1] + (before.own + i) * before.stride;
            for (index_t j = symmetric ? i : 0; j < before.size - before.own; j++)
                a[(f.inner + i) * f.stride + f.inner + j] += left[before.own + j];
        }
        largest = fmax(largest, eliminate(a, f, symmetric != 0, pivots + f.first));
        before = f;
    }
    return largest;
}

static inline void swap(four *w, index_t i, index_t j) {
    four t = w[i];
    w[i] = w[j], w[j] = t;
}

static inline four dot(const double *a, const four *w, index_t count) {
    four sums[4] = {0};
    index_t j = 0;
    for (; j + 4 <= count; j += 4)
        for (int k = 0; k < 4; k++) sums[k] += a[j + k] * w[j + k];
    for (; j < count; j++) sums[0] += a[j] * w[j];
    return sums[0] + ((sums[1] + sums[2]) + sums[3]);
}

/* One front's part of the sweep towards the outlet, or of the one back, on its vector w. */
static inline void substitute(const double *a, Front f, const int32_t *pivots, int back,
                              int transpose, four *restrict w) {
    index_t s = f.stride;
    if (!transpose && !back) {
        for (index_t i = 0; i < f.own; i++) swap(w, i, pivots[i]);
        for (index_t i = 1; i < f.size; i++) w[i] -= dot(a + i * s, w, i < f.own ? i : f.own);
    } else if (!transpose) {
        /* The right vertex first, since those sums do not wait for each other. */
        for (index_t i = 0; i < f.own; i++)
            w[i] -= dot(a + i * s + f.own, w + f.own, f.size - f.own);
        for (index_t i = f.own - 1; i >= 0; i--) {
            four t = w[i] *= a[i * s + i];
            for (index_t r = 0; r < i; r++) w[r] -= a[r * s + i] * t;
        }
    } else if (!back) {
        for (index_t i = 0; i < f.own; i++) {
            four t = w[i] *= a[i * s + i];
            for (index_t j = i + 1; j < f.size; j++) w[j] -= a[i * s + j] * t;
        }
    } else {
        for (index_t i = f.size - 1; i > 0; i--) {
            four t = w[i];
            for (index_t j = 0; j < i && j < f.own; j++) w[j] -= a[i * s + j] * t;
        }
        for (index_t i = f.own - 1; i >= 0; i--) swap(w, i, pivots[i]);
    }
}

/* Solves for the `count` columns of b (rows, count), four at a time in the lanes of a vector, and
 * writes the free rows of x. Returns 0 if memory runs out. */
index_t fronts_solve(const Layout *layout, const double *fronts, const int32_t *pivots,
                    const double *scale, index_t transpose, index_t count, const double *b,
                    double *x) {
    four *v = malloc((layout->unknowns + 1) * sizeof(four));
    if (!v) return 0;
    for (index_t first = 0; first < count; first += 4) {
        index_t lanes = count - first < 4 ? count - first : 4;
        for (index_t row = 0; row < layout->rows; row++) {
            index_t i = layout->place[row];
            if (i < 0) continue;
            v[i] = (four){0};
            for (index_t k = 0; k < lanes; k++) v[i][k] = scale[i] * b[row * count + first + k];
        }
        for (index_t step = 0; step < 2 * layout->fronts; step++) {
            int back = step >= layout->fronts;
            index_t c = back ? 2 * layout->fronts - 1 - step : step;
            Front f = front(layout, c);
            four w[f.size + 1];
            for (index_t i = 0; i < f.size; i++) w[i] = v[unknown_at(f, i)];
            substitute(fronts + layout->offsets[c], f, pivots + f.first, back, transpose != 0, w);
            for (index_t i = 0; i < f.size; i++) v[unknown_at(f, i)] = w[i];
        }
        for (index_t row = 0; row < layout->rows; row++) {
            index_t i = layout->place[row];
            if (i < 0) continue;
            for (index_t k = 0; k < lanes; k++) x[row * count + first + k] = scale[i] * v[i][k];
        }
    }
    free(v);
    return 1;
}
