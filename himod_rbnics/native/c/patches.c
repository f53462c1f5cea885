/* Sums over the functions of a junction, and over its points. ../patches.py describes the table.
 *
 * A function is N_i Z_k. Its derivative a is N_i dZ_k[a] + N'_i along[a] Z_k + shift_ik . J[a].
 */
#include "common.h"

/* A row of a block has POINTS numbers, and so PARTS vectors of the machine's width. */
#define PARTS (POINTS / WIDTH)
#define ROW(rows, number) (rows)[(number) * PARTS]

typedef struct {
    index_t patches, tubes, blocks, nodes, modes, dimension, rows;
    const double *jets, *shifts;
} Table;

/* The rows of one vector of points in one tube. */
typedef struct {
    const wide *shapes, *slopes, *along, *jacobian, *across;
} Rows;

static inline index_t vectors_of(const Table *t) { return t->blocks * PARTS; }

static inline Rows rows_of(const Table *t, index_t cell, index_t vector) {
    const wide *block = &ROW((const wide *)t->jets, (cell * t->blocks + vector / PARTS) * t->rows);
    const wide *shapes = block + vector % PARTS, *along = &ROW(shapes, 2 * t->nodes);
    const wide *jacobian = &ROW(along, t->dimension);
    const wide *across = &ROW(jacobian, t->dimension * t->dimension);
    return (Rows){shapes, &ROW(shapes, t->nodes), along, jacobian, across};
}

/* Calls a specialized function with the number of derivatives as a constant: 0 for values alone. */
#define WITH_DERIVATIVES(f, d, ...) \
    (d == 0 ? f(0, __VA_ARGS__) : d == 2 ? f(2, __VA_ARGS__) : f(3, __VA_ARGS__))
#define EACH(a, d) UNROLLED for (int a = 0; a < d; a++)

/* The place of a vector of points in the row `row` of an array (rows, patches, vectors). */
static inline index_t at(const Table *t, index_t row, index_t cell, index_t vector) {
    return (row * t->patches + cell / t->tubes) * vectors_of(t) + vector;
}

/* The weights of N' Z and of each shift, from those (1 + d) of the value and the derivatives. */
SPECIALIZED void spread(int d, Rows r, const wide *c, wide *of_slope, wide *of_shift) {
    *of_slope = (wide){0};
    EACH(a, d) *of_slope += c[1 + a] * ROW(r.along, a);
    EACH(x, d) {
        of_shift[x] = (wide){0};
        EACH(a, d) of_shift[x] += c[1 + a] * ROW(r.jacobian, x * d + a);
    }
}

SPECIALIZED void combined(int d, const Table *t, const wide *weights, wide *restrict out) {
    index_t nodes = t->nodes, modes = t->modes, vectors = vectors_of(t);
    for (index_t cell = 0; cell < t->patches * t->tubes; cell++)
        for (index_t b = 0; b < vectors; b++) {
            Rows r = rows_of(t, cell, b);
            wide c[4], of_slope, of_shift[3];
            EACH(a, 1 + d) c[a] = weights[at(t, a, cell, b)];
            spread(d, r, c, &of_slope, of_shift);
            for (index_t k = 0; k < modes; k++) {
                wide sum = {0}, along = of_slope * ROW(r.across, k);
                EACH(a, 1 + d) sum += c[a] * ROW(r.across, a * modes + k);
                for (index_t i = 0; i < nodes; i++) {
                    index_t m = (cell * nodes + i) * modes + k;
                    wide value = ROW(r.shapes, i) * sum;
                    if (d) value += ROW(r.slopes, i) * along;
                    EACH(x, d) value += t->shifts[m * d + x] * of_shift[x];
                    out[m * vectors + b] = value;
                }
            }
        }
}

SPECIALIZED void evaluated(int d, const Table *t, index_t count, const double *u, wide *out) {
    index_t nodes = t->nodes, modes = t->modes, size = nodes * modes, cells = t->patches * t->tubes;
    for (index_t cell = 0; cell < cells; cell++) {
        double shift[count][3];
        memset(shift, 0, sizeof shift);
        for (index_t j = 0; j < count; j++)
            for (index_t m = cell * size; m < (cell + 1) * size; m++)
                EACH(x, d) shift[j][x] += u[j * cells * size + m] * t->shifts[m * d + x];
        for (index_t b = 0; b < vectors_of(t); b++) {
            Rows r = rows_of(t, cell, b);
            for (index_t j = 0; j < count; j++) {
                wide jet[4] = {0}, slope = {0};
                const double *own = u + (j * cells + cell) * size;
                for (index_t i = 0; i < nodes; i++, own += modes) {
                    wide sums[4] = {0};
                    for (index_t k = 0; k < modes; k++)
                        EACH(a, 1 + d) sums[a] += own[k] * ROW(r.across, a * modes + k);
                    EACH(a, 1 + d) jet[a] += ROW(r.shapes, i) * sums[a];
                    if (d) slope += ROW(r.slopes, i) * sums[0];
                }
                EACH(a, d) {
                    jet[1 + a] += slope * ROW(r.along, a);
                    EACH(x, d) jet[1 + a] += shift[j][x] * ROW(r.jacobian, x * d + a);
                }
                EACH(a, 1 + d) out[at(t, j * (1 + d) + a, cell, b)] += jet[a];
            }
        }
    }
}

static inline double sum_of(const wide *x) {
    double sum = 0;
    for (int l = 0; l < WIDTH; l++) sum += (*x)[l];
    return sum;
}

SPECIALIZED void tested(int d, const Table *t, index_t count, const wide *weights, double *out) {
    index_t nodes = t->nodes, modes = t->modes, size = nodes * modes, cells = t->patches * t->tubes;
    for (index_t cell = 0; cell < cells; cell++)
        for (index_t j = 0; j < count; j++) {
            wide sums[size], shifted[3] = {0};
            memset(sums, 0, sizeof sums);
            for (index_t b = 0; b < vectors_of(t); b++) {
                Rows r = rows_of(t, cell, b);
                wide c[4], of_slope, of_shift[3];
                EACH(a, 1 + d) c[a] = weights[at(t, j * (1 + d) + a, cell, b)];
                spread(d, r, c, &of_slope, of_shift);
                EACH(x, d) shifted[x] += of_shift[x];
                for (index_t k = 0; k < modes; k++) {
                    wide sum = {0}, along = of_slope * ROW(r.across, k);
                    EACH(a, 1 + d) sum += c[a] * ROW(r.across, a * modes + k);
                    for (index_t i = 0; i < nodes; i++) {
                        wide value = ROW(r.shapes, i) * sum;
                        if (d) value += ROW(r.slopes, i) * along;
                        sums[i * modes + k] += value;
                    }
                }
            }
            for (index_t m = 0; m < size; m++) {
                EACH(x, d) sums[m] += t->shifts[(cell * size + m) * d + x] * shifted[x];
                out[(j * cells + cell) * size + m] = sum_of(sums + m);
            }
        }
}

/* These three take `d` derivatives: 0, or the dimension of the table. */
void patches_combine(const Table *t, index_t d, const double *weights, double *out) {
    WITH_DERIVATIVES(combined, d, t, (const wide *)weights, (wide *)out);
}

void patches_evaluate(const Table *t, index_t d, index_t count, const double *u, double *out) {
    WITH_DERIVATIVES(evaluated, d, t, count, u, (wide *)out);
}

void patches_test(const Table *t, index_t d, index_t count, const double *weights, double *out) {
    WITH_DERIVATIVES(tested, d, t, count, (const wide *)weights, out);
}
