/* Sums over the functions of a junction, and over its points. ../patches.py describes the table.
 *
 * A function is N_i Z_k. Its derivative a is N_i dZ_k[a] + N'_i along[a] Z_k + shift_ik . J[a].
 */
#include "common.h"

typedef double lanes __attribute__((vector_size(8 * POINTS), aligned(8), may_alias));

typedef struct {
    index_t patches, tubes, blocks, nodes, modes, dimension, rows;
    const double *jets, *shifts;
} Table;

/* The rows of one block of points in one tube. */
typedef struct {
    const lanes *shapes, *slopes, *along, *jacobian, *across;
} Rows;

static inline Rows rows_of(const Table *t, index_t cell, index_t block) {
    const lanes *shapes = (const lanes *)t->jets + (cell * t->blocks + block) * t->rows;
    const lanes *along = shapes + 2 * t->nodes, *jacobian = along + t->dimension;
    const lanes *across = jacobian + t->dimension * t->dimension;
    return (Rows){shapes, shapes + t->nodes, along, jacobian, across};
}

/* Calls a specialized function with the number of derivatives as a constant: 0 for values alone. */
#define WITH_DERIVATIVES(f, d, ...) \
    (d == 0 ? f(0, __VA_ARGS__) : d == 2 ? f(2, __VA_ARGS__) : f(3, __VA_ARGS__))
#define EACH(a, d) UNROLLED for (int a = 0; a < d; a++)

/* The place of a block of points in the row `row` of an array (rows, patches, blocks). */
static inline index_t at(const Table *t, index_t row, index_t cell, index_t block) {
    return (row * t->patches + cell / t->tubes) * t->blocks + block;
}

/* The weights of N' Z and of each shift, from those (1 + d) of the value and the derivatives. */
SPECIALIZED void spread(int d, Rows r, const lanes *c, lanes *of_slope, lanes *of_shift) {
    *of_slope = (lanes){0};
    EACH(a, d) *of_slope += c[1 + a] * r.along[a];
    EACH(x, d) {
        of_shift[x] = (lanes){0};
        EACH(a, d) of_shift[x] += c[1 + a] * r.jacobian[x * d + a];
    }
}

SPECIALIZED void combine(int d, const Table *t, const lanes *weights, lanes *restrict out) {
    index_t nodes = t->nodes, modes = t->modes, blocks = t->blocks;
    for (index_t cell = 0; cell < t->patches * t->tubes; cell++)
        for (index_t b = 0; b < blocks; b++) {
            Rows r = rows_of(t, cell, b);
            lanes c[4], of_slope, of_shift[3];
            EACH(a, 1 + d) c[a] = weights[at(t, a, cell, b)];
            spread(d, r, c, &of_slope, of_shift);
            for (index_t k = 0; k < modes; k++) {
                lanes sum = {0}, along = of_slope * r.across[k];
                EACH(a, 1 + d) sum += c[a] * r.across[a * modes + k];
                for (index_t i = 0; i < nodes; i++) {
                    index_t m = (cell * nodes + i) * modes + k;
                    lanes value = r.shapes[i] * sum;
                    if (d) value += r.slopes[i] * along;
                    EACH(x, d) value += t->shifts[m * d + x] * of_shift[x];
                    out[m * blocks + b] = value;
                }
            }
        }
}

SPECIALIZED void evaluate(int d, const Table *t, index_t count, const double *u, lanes *out) {
    index_t nodes = t->nodes, modes = t->modes, size = nodes * modes, cells = t->patches * t->tubes;
    for (index_t cell = 0; cell < cells; cell++) {
        double shift[count][3];
        memset(shift, 0, sizeof shift);
        for (index_t j = 0; j < count; j++)
            for (index_t m = cell * size; m < (cell + 1) * size; m++)
                EACH(x, d) shift[j][x] += u[j * cells * size + m] * t->shifts[m * d + x];
        for (index_t b = 0; b < t->blocks; b++) {
            Rows r = rows_of(t, cell, b);
            for (index_t j = 0; j < count; j++) {
                lanes jet[4] = {0}, slope = {0};
                const double *own = u + (j * cells + cell) * size;
                for (index_t i = 0; i < nodes; i++, own += modes) {
                    lanes sums[4] = {0};
                    for (index_t k = 0; k < modes; k++)
                        EACH(a, 1 + d) sums[a] += own[k] * r.across[a * modes + k];
                    EACH(a, 1 + d) jet[a] += r.shapes[i] * sums[a];
                    if (d) slope += r.slopes[i] * sums[0];
                }
                EACH(a, d) {
                    jet[1 + a] += slope * r.along[a];
                    EACH(x, d) jet[1 + a] += shift[j][x] * r.jacobian[x * d + a];
                }
                EACH(a, 1 + d) out[at(t, j * (1 + d) + a, cell, b)] += jet[a];
            }
        }
    }
}

static inline double sum_of(const lanes *x) {
    double sum = 0;
    for (int l = 0; l < POINTS; l++) sum += (*x)[l];
    return sum;
}

SPECIALIZED void test(int d, const Table *t, index_t count, const lanes *weights, double *out) {
    index_t nodes = t->nodes, modes = t->modes, size = nodes * modes, cells = t->patches * t->tubes;
    for (index_t cell = 0; cell < cells; cell++)
        for (index_t j = 0; j < count; j++) {
            lanes sums[size], shifted[3] = {0};
            memset(sums, 0, sizeof sums);
            for (index_t b = 0; b < t->blocks; b++) {
                Rows r = rows_of(t, cell, b);
                lanes c[4], of_slope, of_shift[3];
                EACH(a, 1 + d) c[a] = weights[at(t, j * (1 + d) + a, cell, b)];
                spread(d, r, c, &of_slope, of_shift);
                EACH(x, d) shifted[x] += of_shift[x];
                for (index_t k = 0; k < modes; k++) {
                    lanes sum = {0}, along = of_slope * r.across[k];
                    EACH(a, 1 + d) sum += c[a] * r.across[a * modes + k];
                    for (index_t i = 0; i < nodes; i++) {
                        lanes value = r.shapes[i] * sum;
                        if (d) value += r.slopes[i] * along;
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
    WITH_DERIVATIVES(combine, d, t, (const lanes *)weights, (lanes *)out);
}

void patches_evaluate(const Table *t, index_t d, index_t count, const double *u, double *out) {
    WITH_DERIVATIVES(evaluate, d, t, count, u, (lanes *)out);
}

void patches_test(const Table *t, index_t d, index_t count, const double *weights, double *out) {
    WITH_DERIVATIVES(test, d, t, count, (const lanes *)weights, out);
}
