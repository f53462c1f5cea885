/* Solves with factorized fronts, for four right-hand sides in the lanes of a vector. */
#include "fronts.h"

/* w becomes L^-1 w on a front, where `side` + `origin` are the columns of L. */
static inline void forward(Front f, const double *side, const index_t *origin, four *restrict w) {
    index_t k = 0;
    for (; k + 4 <= f.own; k += 4) {
        const double *a = side + origin[k], *b = side + origin[k + 1];
        const double *c = side + origin[k + 2], *d = side + origin[k + 3];
        four w0 = w[k], w1 = w[k + 1] -= a[k + 1] * w0;
        four w2 = w[k + 2] = w[k + 2] - a[k + 2] * w0 - b[k + 2] * w1;
        four w3 = w[k + 3] = w[k + 3] - a[k + 3] * w0 - b[k + 3] * w1 - c[k + 3] * w2;
        for (index_t i = k + 4; i < f.size; i += 4)
            UNROLLED for (index_t j = i; j < i + 4; j++)
                w[j] = w[j] - a[j] * w0 - b[j] * w1 - c[j] * w2 - d[j] * w3;
    }
    for (; k < f.own; k++) {
        const double *a = side + origin[k];
        four known = w[k];
        for (index_t j = k + 1; j < f.size; j++) w[j] -= a[j] * known;
    }
}

/* A front's `own` unknowns become those of U^-1 w, where `side` + `origin` are the rows of U. */
static inline void backward(Front f, const double *side, const index_t *origin, four *restrict w,
                            four *restrict own) {
    for (index_t k = padded(f.size) - 4; k >= 0; k -= 4) {
        four x[4] = {w[k], w[k + 1], w[k + 2], w[k + 3]};
        UNROLLED for (int r = 3; r >= 0; r--) {
            if (k + r >= f.own) continue;
            UNROLLED for (int s = 3; s > r; s--) x[r] -= side[origin[k + r] + k + s] * x[s];
            own[k + r] = x[r];
        }
        UNROLLED for (index_t i = min(k, f.own) - 1; i >= 0; i--) {
            const double *a = side + origin[i] + k;
            w[i] = w[i] - a[3] * x[3] - a[2] * x[2] - a[1] * x[1] - a[0] * x[0];
        }
    }
}

/* Replaces v, which is in the order of the unknowns, by the solution. */
void fronts_substitute(const Layout *layout, const double *factors, index_t sweep, four *v) {
    const double *inverses = factors + layout->entries;
    const index_t *rest = layout->rest;
    for (index_t step = 0; step < (sweep == SWEEP_HALF ? 1 : 2) * layout->fronts; step++) {
        int back = step >= layout->fronts;
        Front f = layout->front[back ? 2 * layout->fronts - 1 - step : step];
        int is_lower = layout->sides == 2 && back == (sweep == SWEEP_TRANSPOSED);
        const double *side = factors + is_lower * f.length;
        four w[f.size + 4] __attribute__((aligned(32)));
        four *own = v + f.first;
        UNROLLED for (index_t i = 0; i < f.own; i++) w[i] = own[i];
        UNROLLED for (index_t i = f.own; i < f.size; i++) w[i] = v[unknown_at(rest, f, i)];
        UNROLLED for (int i = 0; i < 3; i++) w[f.size + i] = (four){0};
        if (back) {
            backward(f, side, layout->origin + f.first, w, own);
        } else {
            forward(f, side, layout->origin + f.first, w);
            UNROLLED for (index_t i = f.own; i < f.size; i++) v[unknown_at(rest, f, i)] = w[i];
            UNROLLED for (index_t i = 0; i < f.own; i++) own[i] = w[i] * inverses[f.first + i];
        }
    }
    if (sweep == SWEEP_HALF)
        for (index_t i = 0; i < layout->unknowns; i++) v[i] *= 1 / sqrt(inverses[i]);
}

/* Writes S A^-1 S b into the free rows of x, for the `count` columns of b (rows, count) and the
 * diagonal S. Returns 0 if memory runs out. */
index_t fronts_solve(const Layout *layout, const double *factors, const double *diagonal,
                     index_t sweep, index_t count, const double *b, double *x) {
    four *v = aligned_alloc(32, (layout->unknowns + 1) * sizeof(four));
    if (!v) return 0;
    for (index_t first = 0; first < count; first += 4) {
        index_t lanes = min(count - first, 4);
        for (index_t i = 0; i < layout->unknowns; i++) {
            const double *row = b + layout->row[i] * count + first;
            index_t last = lanes - 1; /* spare lanes repeat it */
            v[i] = diagonal[i] * (four){row[0], row[min(1, last)], row[min(2, last)], row[last]};
        }
        fronts_substitute(layout, factors, sweep, v);
        for (index_t i = 0; i < layout->unknowns; i++)
            UNROLLED for (int l = 0; l < 4; l++)
                if (l < lanes) x[layout->row[i] * count + first + l] = diagonal[i] * v[i][l];
    }
    free(v);
    return 1;
}
