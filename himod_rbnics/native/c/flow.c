/* Semi-implicit stages of a reduced flow. ../flow.py names the indices and the arrays.
 *
 * The rows of matrices are padded with zeros to a multiple of POINTS.
 */
#include "program.h"

#define CHUNK (8 * POINTS)
typedef float narrow __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));

typedef struct {
    Program program;
    index_t points, pairs, known, winds;
    const index_t *pair;
    const double *geometry, *tests, *trials;
} Rule;

typedef struct {
    index_t size, velocities, carried, solved, terms, chunks, rules, parameters, given, stages;
    const index_t *sources;
    const double *weights;
    const float *tensor; /* (q, chunks, c, CHUNK) */
    const Rule *rule;
} Flow;

typedef struct {
    const double *points, *thetas, *offsets, *propagators, *schur, *spreads;
} Batch;

static inline index_t in_rows(index_t count) { return (count + POINTS - 1) / POINTS * POINTS; }

static inline double dot_of(const double *a, const double *b, index_t count) {
    wide sums = {0};
    double sum = 0;
    for (index_t j = 0; j < count; j += WIDTH) sums += WIDE(a + j) * WIDE(b + j);
    for (int l = 0; l < WIDTH; l++) sum += sums[l];
    return sum;
}

/* y += x^T a, for a matrix (rows, count) with no padding. */
static void add_rows(const double *x, const double *a, index_t rows, index_t count, double *y) {
    index_t j = 0;
    for (; j + 4 * WIDTH <= count; j += 4 * WIDTH) {
        wide sums[4] = {0};
        for (index_t i = 0; i < rows; i++)
            UNROLLED for (int t = 0; t < 4; t++)
                sums[t] += x[i] * WIDE(a + i * count + j + t * WIDTH);
        UNROLLED for (int t = 0; t < 4; t++) WIDE(y + j + t * WIDTH) += sums[t];
    }
    for (; j + 4 <= count; j += 4) {
        four sum = {0};
        for (index_t i = 0; i < rows; i++) sum += x[i] * FOUR(a + i * count + j);
        FOUR(y + j) += sum;
    }
    for (; j < count; j++)
        for (index_t i = 0; i < rows; i++) y[j] += x[i] * a[i * count + j];
}

/* GCC would convert each half of an AVX vector on its own. */
#if defined(__AVX__) && WIDTH == 4 && !defined(__clang__)
#define WIDENED(pointer) __builtin_ia32_cvtps2pd256(*(const narrow *)(pointer))
#else
#define WIDENED(pointer) __builtin_convertvector(*(const narrow *)(pointer), wide)
#endif

/* matrix += theta T w. */
static void contract(const Flow *f, const float *tensor, double theta, const double *wind,
                     double *matrix) {
    for (index_t chunk = 0; chunk < f->chunks; chunk++, tensor += f->carried * CHUNK)
        for (index_t part = 0; part < CHUNK; part += 8 * WIDTH) {
            wide sums[8] = {0};
            for (index_t k = 0; k < f->carried; k++)
                _Pragma("GCC unroll 8") for (int t = 0; t < 8; t++)
                    sums[t] += wind[k] * WIDENED(tensor + k * CHUNK + part + t * WIDTH);
            _Pragma("GCC unroll 8") for (int t = 0; t < 8; t++)
                WIDE(matrix + chunk * CHUNK + part + t * WIDTH) += theta * sums[t];
        }
}

/* A product of two rows, which belongs to the matrix. */
typedef struct {
    double factor;
    const double *test, *trial;
} Product;

static void add_products(const Flow *f, const Product *product, index_t count, double *matrix) {
    for (index_t j = 0, lead = in_rows(f->carried); j < lead; j += POINTS)
        for (index_t i = 0; i < f->velocities; i += 4) {
            wide sums[4][POINTS / WIDTH] = {0};
            for (const Product *p = product; p < product + count; p++)
                UNROLLED for (int t = 0; t < POINTS / WIDTH; t++) {
                    wide trial = p->factor * WIDE(p->trial + j + t * WIDTH);
                    UNROLLED for (int r = 0; r < 4; r++) sums[r][t] += p->test[i + r] * trial;
                }
            UNROLLED for (int r = 0; r < 4; r++)
                UNROLLED for (int t = 0; t < POINTS / WIDTH; t++)
                    WIDE(matrix + (i + r) * lead + j + t * WIDTH) += sums[r][t];
        }
}

/* Lists the products of a rule that do not vanish, and returns how many. */
static index_t list_products(const Flow *f, const Rule *rule, const double *point,
                             const double *wind, double *slots, Product *product) {
    index_t rows = in_rows(f->velocities), lead = in_rows(f->carried), count = 0;
    index_t length = rule->program.parameters, points = rule->points, known = rule->known;
    double inputs[WIDTH * length + 1];
    for (index_t first = 0; first < points; first += WIDTH) {
        for (int l = 0; l < WIDTH; l++) {
            index_t p = min(first + l, points - 1);
            double *input = inputs + l * length;
            for (index_t k = 0; k < f->parameters; k++) *input++ = point[k];
            for (index_t k = 0; k < known; k++) *input++ = rule->geometry[p * known + k];
            for (index_t k = 0; k < rule->winds; k++)
                *input++ = dot_of(rule->trials + (k * points + p) * lead, wind, lead);
        }
        evaluate(&rule->program, WIDTH, inputs, slots);
        for (index_t k = 0; k < rule->pairs; k++)
            for (index_t p = first; p < min(first + WIDTH, points); p++) {
                double factor = slots[rule->program.results[k] * WIDTH + p - first];
                const double *test = rule->tests + (rule->pair[2 * k] * points + p) * rows;
                const double *trial = rule->trials + (rule->pair[2 * k + 1] * points + p) * lead;
                if (factor != 0) product[count++] = (Product){factor, test, trial};
            }
    }
    return count;
}

/* Solves a system with its right side in the column `size`, by elimination with row pivoting. */
static void solve_rows(double **row, index_t size, double *x) {
    index_t end = in_rows(size + 1);
    for (index_t k = 0; k < size; k++) {
        index_t best = k, start = (k + 1) / WIDTH * WIDTH, i = k + 1;
        double largest = 0;
        for (index_t other = k; other < size; other++)
            if (fabs(row[other][k]) > largest) largest = fabs(row[best = other][k]);
        double *pivot = row[best], inverse = 1 / pivot[k];
        row[best] = row[k], row[k] = pivot;
        for (; i + 4 <= size; i += 4) {
            double *own[4], factor[4];
            UNROLLED for (int r = 0; r < 4; r++) factor[r] = (own[r] = row[i + r])[k] * inverse;
            for (index_t j = start; j < end; j += WIDTH) {
                wide known = WIDE(pivot + j);
                UNROLLED for (int r = 0; r < 4; r++) WIDE(own[r] + j) -= factor[r] * known;
            }
        }
        for (; i < size; i++) {
            double *own = row[i], factor = own[k] * inverse;
            for (index_t j = start; j < end; j += WIDTH) WIDE(own + j) -= factor * WIDE(pivot + j);
        }
    }
    for (index_t k = size - 1; k >= 0; k--) {
        x[k] = row[k][size] / row[k][k];
        for (index_t i = 0; i < k; i++) row[i][size] -= row[i][k] * x[k];
    }
}

/* Memory for one stage. */
typedef struct {
    double *convection, *system, *slots;
    Product *products;
    index_t area;
} Room;

static void convect(const Flow *f, const Batch *b, index_t point, const double *wind, Room room) {
    memset(room.convection, 0, room.area * sizeof(double));
    for (index_t q = 0; q < f->terms; q++) {
        const float *tensor = f->tensor + q * f->chunks * f->carried * CHUNK;
        contract(f, tensor, b->thetas[point * f->terms + q], wind, room.convection);
    }
    index_t count = 0;
    for (const Rule *rule = f->rule; rule < f->rule + f->rules; rule++) {
        const double *values = b->points + point * f->parameters;
        count += list_products(f, rule, values, wind, room.slots, room.products + count);
    }
    if (count) add_products(f, room.products, count, room.convection);
}

static void take_stage(const Flow *f, const Batch *b, index_t point, index_t k, double *vectors,
                       Room room) {
    index_t size = f->size, solved = f->solved, lead = in_rows(f->carried);
    const double *first = vectors + f->sources[2 * k] * size, *weight = f->weights + 4 * k;
    const double *second = vectors + f->sources[2 * k + 1] * size;
    double history[size], wind[lead], carried[lead], correction[solved], *row[solved];
    double *z = vectors + (f->given + k) * size;
    for (index_t i = 0; i < size; i++) history[i] = weight[0] * first[i] + weight[1] * second[i];
    memcpy(z, b->offsets + (point * f->stages + k) * size, size * sizeof(double));
    add_rows(history, b->propagators + point * size * size, size, size, z);
    for (index_t i = 0; i < lead; i++) {
        wind[i] = i < f->carried ? weight[2] * first[i] + weight[3] * second[i] : 0;
        carried[i] = i < f->carried ? z[i] : 0;
    }
    convect(f, b, point, wind, room);
    for (index_t i = 0; i < solved; i++) {
        double *restrict own = row[i] = room.system + i * in_rows(solved + 1);
        memcpy(own, b->schur + (point * solved + i) * solved, solved * sizeof(double));
        memset(own + solved, 0, (in_rows(solved + 1) - solved) * sizeof(double));
        if (i >= f->velocities) continue;
        const double *convection = room.convection + i * lead;
        for (index_t j = 0; j < f->velocities; j++) own[j] += convection[j];
        own[solved] = -dot_of(convection, carried, lead);
    }
    solve_rows(row, solved, correction);
    add_rows(correction, b->spreads + point * solved * size, solved, size, z);
}

/* Returns whether memory has run out. */
index_t flow_march(const Flow *f, const Batch *b, index_t count, const index_t *chosen,
                   double *vectors) {
    index_t slots = 0, products = 1, system = f->solved * in_rows(f->solved + 1);
    for (const Rule *rule = f->rule; rule < f->rule + f->rules; rule++) {
        slots = max(slots, rule->program.slots * WIDTH);
        products += rule->pairs * rule->points;
    }
    Room room = {.area = in_rows(f->velocities) * in_rows(f->carried) + CHUNK};
    room.convection = aligned_alloc(64, in_rows(room.area + system + slots) * sizeof(double));
    room.products = malloc(products * sizeof(Product));
    index_t has_failed = !room.convection || !room.products;
    if (!has_failed) room.system = room.convection + room.area, room.slots = room.system + system;
    for (index_t own = 0; own < count && !has_failed; own++) {
        double *run = vectors + own * (f->given + f->stages) * f->size;
        for (index_t k = 0; k < f->stages; k++) take_stage(f, b, chosen[own], k, run, room);
    }
    free(room.convection), free(room.products);
    return has_failed;
}
