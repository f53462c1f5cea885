/* One online solve on numbers of the type `real`, which has LANES lanes. See reduced.c. */

#define STEP (WIDTH / LANES)
#define WHOLE_STEPS(count) (((count) + STEP - 1) / STEP * STEP)

#define PUT(place, value) \
    for (int l = 0; l < LANES; l++) (place)[l * width] = LANE(value, l)

/* The scratch arrays of a solve. */
typedef struct {
    real *rows;     /* the assembled equations: liftings, basis, right-hand side */
    real *factors;  /* U and L^-1 b, in rows that lie `apart` */
    real *inverses; /* of the pivots */
    real *sums;     /* three vectors as long as the residual */
    real *z, *change, *image, *theta, *slots;
    index_t apart;
} NAME(Work);

static inline real NAME(absolute)(real x) {
    for (int l = 0; l < LANES; l++) LANE(x, l) = fabs(LANE(x, l));
    return x;
}

/* row += sum_q weights[q] x terms[q], where the terms lie `stride` apart. */
SPECIALIZED void NAME(combine)(real *restrict row, index_t length, const real *weights,
                               index_t count, const double *t, index_t stride) {
    index_t q = 0;
    for (; q + 4 <= count; q += 4, t += 4 * stride) {
        real a = weights[q], b = weights[q + 1], c = weights[q + 2], d = weights[q + 3];
        for (index_t j = 0; j < length; j += STEP)
            WIDE(row + j) += a * TERM(t + j) + b * TERM(t + stride + j) +
                             c * TERM(t + 2 * stride + j) + d * TERM(t + 3 * stride + j);
    }
    for (; q < count; q++, t += stride) {
        real a = weights[q];
        for (index_t j = 0; j < length; j += STEP) WIDE(row + j) += a * TERM(t + j);
    }
}

/* Gaussian elimination without pivoting, two rows at a time. Each of the n rows holds the matrix
 * and the right-hand side, and they lie s apart. */
static inline void NAME(eliminate)(real *a, index_t n, index_t s, real *inverses) {
    for (index_t k = 0; k < n; k += 2) {
        real *u = a + k * s, *v = u + s, first_inverse = inverses[k] = 1 / u[k];
        if (k + 1 == n) break;
        real l = v[k] * first_inverse, above = u[k + 1];
        real second_inverse = inverses[k + 1] = 1 / (v[k + 1] - l * above);
        index_t start = (k + 2) / STEP * STEP;
        for (index_t j = start; j <= n; j += STEP) WIDE(v + j) -= l * WIDE(u + j);
        for (real *row = v + s; row < a + n * s; row += s) {
            real first = row[k] * first_inverse;
            real second = (row[k + 1] - first * above) * second_inverse;
            for (index_t j = start; j <= n; j += STEP)
                WIDE(row + j) = WIDE(row + j) - first * WIDE(u + j) - second * WIDE(v + j);
        }
    }
}

/* The solution of the first `larger` equations and unknowns, less that of the first `smaller`.
 * Without pivoting, the factors of those are the leading part of all n, so U x = L^-1 b with its
 * first entries zero. */
SPECIALIZED void NAME(substitute)(NAME(Work) w, index_t n, index_t larger, index_t smaller,
                                  real *x) {
    for (index_t i = larger - 1; i >= 0; i--) {
        const real *row = w.factors + i * w.apart;
        real sum = i < smaller ? (real){0} : row[n];
        for (index_t j = larger - 1; j > i; j--) sum -= row[j] * x[j];
        x[i] = w.inverses[i] * sum;
    }
}

/* The squared backward error of coordinates z in the first `count` of the n equations. It alone
 * can tell that all went well without pivoting, and is NaN if z is not finite. */
SPECIALIZED real NAME(backward_error)(const Model *m, index_t n, index_t count, NAME(Work) w,
                                      const real *z) {
    index_t lifts = m->lifts, length = lifts + count, stride = WHOLE_STEPS(lifts + n + 1);
    real zero = {0}, size = zero;
    for (index_t j = lifts; j < length; j++) size += z[j] * z[j];
    real worst = size - size;
    for (index_t i = 0; i < count; i++) {
        const real *row = w.rows + i * stride;
        real misfit[2] = {row[lifts + n], zero}, scale[2] = {zero, zero};
        index_t j = lifts;
        for (; j + 1 < length; j += 2)
            for (int h = 0; h < 2; h++)
                misfit[h] -= row[j + h] * z[j + h], scale[h] += row[j + h] * row[j + h];
        if (j < length) misfit[0] -= row[j] * z[j], scale[0] += row[j] * row[j];
        misfit[0] += misfit[1];
        worst += misfit[0] * misfit[0] / ((scale[0] + scale[1]) * size + 1e-300);
    }
    return worst;
}

/* Assembles and solves for z, and returns its squared backward error. */
SPECIALIZED real NAME(find_coordinates)(const Model *m, index_t n, NAME(Work) w) {
    index_t lifts = m->lifts, length = lifts + n, whole = lifts + m->size;
    index_t stride = WHOLE_STEPS(length + 1);
    const index_t *thetas = m->program->results, *load = thetas + m->operators;
    real zero = {0}, *z = w.z;
    for (index_t q = 0; q < m->operators; q++) w.theta[q] = w.slots[thetas[q]];
    for (index_t j = 0; j < lifts; j++) z[j] = w.slots[load[m->loads + j]];

    memset(w.rows, 0, n * stride * sizeof(real));
    for (index_t i = 0; i < n; i++) {
        real *row = w.rows + i * stride, rhs = zero;
        index_t first = m->active[2 * i], count = m->active[2 * i + 1] - first + 1;
        const double *terms = m->operator + (i * m->operators + first) * whole;
        NAME(combine)(row, length, w.theta + first, count, terms, whole);
        for (index_t q = 0; q < m->loads; q++) rhs += w.slots[load[q]] * m->load[q * m->size + i];
        for (index_t j = 0; j < lifts; j++) rhs -= row[j] * z[j];
        row[length] = rhs;
    }
    for (index_t j = 0; j <= n; j += STEP)
        for (index_t i = 0; i < n; i++)
            WIDE(w.factors + i * w.apart + j) = WIDE(w.rows + i * stride + lifts + j);
    NAME(eliminate)(w.factors, n, w.apart, w.inverses);
    NAME(substitute)(w, n, n, 0, z + lifts);
    return NAME(backward_error)(m, n, n, w, z);
}

/* Sets the first of the sums to the loads of the residual, and returns the sum of their norms. */
SPECIALIZED real NAME(sum_loads)(const Model *m, NAME(Work) w) {
    const index_t *load = m->program->results + m->operators;
    real magnitude = {0};
    memset(w.sums, 0, WHOLE_STEPS(m->columns) * sizeof(real));
    for (index_t q = 0; q < m->loads; q++) {
        NAME(combine)(w.sums, m->extents[q], w.slots + load[q], 1, m->residual + q * m->columns, 0);
        magnitude += m->magnitude[q] * NAME(absolute)(w.slots[load[q]]);
    }
    return magnitude;
}

SPECIALIZED void NAME(put_residual)(const Model *m, index_t n, NAME(Work) w, double *results,
                                    index_t width) {
    real squares[2] = {0}, magnitude = NAME(sum_loads)(m, w);
    for (index_t i = 0, row = m->loads; i < m->lifts + n; i++, row += m->operators) {
        for (index_t q = 0; q < m->operators; q++) {
            w.theta[q] = -w.z[i] * w.slots[m->program->results[q]];
            magnitude += m->magnitude[row + q] * NAME(absolute)(w.theta[q]);
        }
        NAME(combine)(w.sums, m->extents[row + m->operators - 1], w.theta, m->operators,
                      m->residual + row * m->columns, m->columns);
    }
    for (index_t j = 0; j < m->columns; j++)
        if (m->equation[j]) squares[1] += w.sums[j] * w.sums[j];
        else squares[0] += w.sums[j] * w.sums[j];
    PUT(results, magnitude);
    for (int l = 0; l < LANES; l++)
        for (int e = 0; e < 2; e++) results[l * width + 1 + e] = sqrt(LANE(squares[e], l));
}

/* The two squared norms of the coefficients x, on the shape of this point. */
SPECIALIZED void NAME(measure)(const Model *m, index_t n, NAME(Work) w, const real *x,
                               real squares[2]) {
    const index_t *metric = m->program->results + m->operators + m->loads + m->lifts;
    metric += m->spans[m->outputs];
    for (index_t q = 0; q < max(m->metrics, 1); q++) {
        const real *image = x;
        real weight = (real){0} + 1;
        if (m->metrics) {
            memset(w.image, 0, WHOLE_STEPS(n) * sizeof(real));
            NAME(combine)(w.image, n, x, n, m->metric + q * m->size * m->size, m->size);
            image = w.image, weight = w.slots[metric[q]];
        }
        for (index_t i = 0; i < n; i++)
            if (m->role[i]) squares[1] += weight * x[i] * image[i];
            else squares[0] += weight * x[i] * image[i];
    }
}

SPECIALIZED void NAME(put_gap)(const Model *m, Task task, NAME(Work) w, double *results,
                               index_t width) {
    index_t columns = WHOLE_STEPS(m->columns);
    real *after = w.sums, *removed = after + columns, *term = removed + columns;
    real zero = {0}, squares[2] = {zero, zero}, magnitude = NAME(sum_loads)(m, w);
    memset(w.change, 0, m->lifts * sizeof(real));
    NAME(substitute)(w, task.n, task.n, task.smaller, w.change + m->lifts);
    NAME(measure)(m, task.n, w, w.change + m->lifts, squares);

    memset(removed, 0, 2 * columns * sizeof(real));
    for (index_t i = 0, row = m->loads; i < m->lifts + task.n; i++, row += m->operators) {
        real size = zero, z = w.z[i], change = w.change[i];
        for (index_t q = 0; q < m->operators; q++)
            size += m->magnitude[row + q] * NAME(absolute)(w.theta[q]);
        magnitude += size * NAME(absolute)(z);
        NAME(combine)(term, m->columns, w.theta, m->operators, m->residual + row * m->columns,
                      m->columns);
        for (index_t j = 0; j < m->columns; j += STEP) {
            WIDE(after + j) -= z * WIDE(term + j);
            WIDE(removed + j) += change * WIDE(term + j);
            WIDE(term + j) = (wide){0};
        }
    }
    real lengths[2] = {zero, zero};
    for (index_t j = 0; j < m->columns; j++)
        lengths[0] += after[j] * after[j], lengths[1] += removed[j] * removed[j];
    for (int l = 0; l < LANES; l++) {
        double left = sqrt(LANE(lengths[0], l)), gone = sqrt(LANE(lengths[1], l));
        double terms = LANE(magnitude, l) + 1e-280, noise = m->round_off * terms;
        int is_blind = gone <= noise && left > m->significant * terms;
        double *row = results + l * width, ratio = m->margin * left / (gone > noise ? gone : noise);
        for (int e = 0; e < 2; e++) {
            row[e] = sqrt(fabs(LANE(squares[e], l)));
            row[2 + e] = is_blind ? INFINITY : row[e] * ratio;
        }
        row[4] = left / terms;
    }
}

/* The lower bound that anchors give for the thetas in some slots; minus infinity with none. */
SPECIALIZED real NAME(least)(const Anchors *a, const index_t *thetas, const real *slots) {
    real zero = {0}, best = zero - INFINITY;
    for (index_t i = 0; i < a->count; i++) {
        const double *own = a->thetas + i * a->terms;
        const double *lower = a->lower + i * a->terms, *upper = a->upper + i * a->terms;
        for (index_t k = 0; k < a->terms; k++) {
            real c = zero;
            if (own[k] != 0) c = slots[thetas[k]] / own[k];
            c = IF_LESS(c, zero, zero, c);
            real bound = c * a->values[i];
            for (index_t q = 0; q < a->terms; q++) {
                real d = slots[thetas[q]] - c * own[q], one = d * lower[q], other = d * upper[q];
                bound += IF_LESS(one, other, one, other);
            }
            best = IF_LESS(best, bound, bound, best);
        }
    }
    return best;
}

/* The factors from the two residual norms to the two errors; NaN if there are none. */
SPECIALIZED void NAME(find_factors)(const Model *m, NAME(Work) w, real factors[2][2]) {
    const Proof *proof = m->proof;
    real zero = {0}, gamma = zero, beta = NAME(least)(proof->beta, m->program->results, w.slots);
    real over_beta = 1 / IF_LESS(zero, beta, beta, zero + NAN);
    if (!proof->alpha) {
        factors[0][0] = over_beta;
        factors[0][1] = factors[1][0] = factors[1][1] = 0 * over_beta;
        return;
    }
    real alpha = NAME(least)(proof->alpha, m->program->results, w.slots);
    for (index_t q = 0; q < m->operators; q++)
        gamma += proof->gamma[q] * NAME(absolute)(w.theta[q]);
    factors[0][0] = 1 / IF_LESS(zero, alpha, alpha, zero + NAN);
    factors[0][1] = factors[1][0] = (1 + gamma * factors[0][0]) * over_beta;
    factors[1][1] = gamma * factors[0][1] * over_beta;
}

/* For each of two solutions z[s] and each equation e, the squared norm of the residual, and the
 * round-off of that norm. One pass over the terms serves both. */
SPECIALIZED void NAME(find_residuals)(const Model *m, index_t n, NAME(Work) w, real *const z[2],
                                      real squares[2][2], real floors[2][2]) {
    index_t columns = WHOLE_STEPS(m->columns);
    const index_t *load = m->program->results + m->operators;
    const double *floor = m->proof->floor;
    real zero = {0}, *sums[2] = {w.sums, w.sums + columns}, *term = w.sums + 2 * columns;
    NAME(sum_loads)(m, w);
    memcpy(sums[1], sums[0], columns * sizeof(real));
    memset(term, 0, columns * sizeof(real));
    for (int e = 0; e < 2; e++) {
        real size = zero;
        for (index_t q = 0; q < m->loads; q++)
            size += floor[2 * q + e] * NAME(absolute)(w.slots[load[q]]);
        floors[0][e] = floors[1][e] = size, squares[0][e] = squares[1][e] = zero;
    }
    for (index_t i = 0, row = m->loads; i < m->lifts + n; i++, row += m->operators) {
        index_t extent = m->extents[row + m->operators - 1];
        real first = z[0][i], second = z[1][i];
        for (int e = 0; e < 2; e++) {
            real size = zero;
            for (index_t q = 0; q < m->operators; q++)
                size += floor[2 * (row + q) + e] * NAME(absolute)(w.theta[q]);
            for (int s = 0; s < 2; s++) floors[s][e] += size * NAME(absolute)(z[s][i]);
        }
        NAME(combine)(term, extent, w.theta, m->operators, m->residual + row * m->columns,
                      m->columns);
        for (index_t j = 0; j < extent; j += STEP) {
            wide part = WIDE(term + j);
            WIDE(sums[0] + j) -= first * part;
            WIDE(sums[1] + j) -= second * part;
            WIDE(term + j) = (wide){0};
        }
    }
    for (int s = 0; s < 2; s++)
        for (index_t j = 0; j < m->columns; j++)
            if (m->equation[j]) squares[s][1] += sums[s][j] * sums[s][j];
            else squares[s][0] += sums[s][j] * sums[s][j];
}

/* `Bound` of ../../online/bounds.py. Residuals and distances are those of the two solutions as they
 * were computed, so the proof does not rest on the elimination. Returns the squared backward error
 * of the smaller one, which has to be the solution that users get. */
SPECIALIZED real NAME(put_bounds)(const Model *m, Task task, NAME(Work) w, double *results,
                                  index_t width) {
    const Proof *proof = m->proof;
    real zero = {0}, *z[2] = {w.change, w.z}, stretch = zero - 1, distances[2] = {zero, zero};
    real squares[2][2], floors[2][2], factors[2][2];
    memcpy(z[0], z[1], m->lifts * sizeof(real));
    memset(z[0] + m->lifts, 0, task.n * sizeof(real));
    NAME(substitute)(w, task.n, task.smaller, 0, z[0] + m->lifts);
    NAME(find_residuals)(m, task.n, w, z, squares, floors);
    NAME(find_factors)(m, w, factors);
    for (index_t i = 0; i < task.n; i++) {
        real change = z[1][m->lifts + i] - z[0][m->lifts + i];
        distances[m->role[i]] += change * change;
    }
    const index_t *further = m->program->results + m->operators + m->loads + m->lifts;
    if (proof->stretch) stretch = NAME(least)(proof->stretch, further, w.slots);
    for (int l = 0; l < LANES; l++) {
        double norms[2][2], errors[2], *row = results + l * width;
        for (int s = 0; s < 2; s++)
            for (int e = 0; e < 2; e++)
                norms[s][e] = sqrt(LANE(squares[s][e], l)) + LANE(floors[s][e], l);
        for (int e = 0; e < 2; e++) {
            for (int s = 0; s < 2; s++)
                errors[s] = LANE(factors[e][0], l) * norms[s][0] +
                            LANE(factors[e][1], l) * norms[s][1];
            double bound = fmin(errors[0], sqrt(LANE(distances[e], l)) + errors[1]);
            bound *= proof->margin * sqrt(-LANE(stretch, l));
            row[e] = isnan(bound) ? INFINITY : bound;
            row[2 + e] = errors[1], row[4 + e] = norms[1][e], row[6 + e] = LANE(floors[1][e], l);
        }
    }
    return NAME(backward_error)(m, task.n, task.smaller, w, z[0]);
}

static index_t NAME(solve)(const Model *m, Task task, const double *points, double *results,
                           real *memory) {
    index_t n = task.n, length = m->lifts + n, width = length + m->outputs + task.extra;
    NAME(Work) w = {.rows = memory, .apart = WHOLE_STEPS(n + 1)};
    w.factors = w.rows + n * WHOLE_STEPS(length + 1);
    w.sums = w.factors + n * w.apart;
    w.image = w.sums + 3 * WHOLE_STEPS(m->columns);
    w.inverses = w.image + WHOLE_STEPS(n);
    w.z = w.inverses + n;
    w.change = w.z + length;
    w.theta = w.change + length;
    w.slots = w.theta + m->operators;

    evaluate(m->program, LANES, points, (double *)w.slots);
    real worst = NAME(find_coordinates)(m, n, w);
    for (index_t j = 0; j < length; j++) PUT(results + j, w.z[j]);
    const index_t *output = m->program->results + m->operators + m->loads + m->lifts;
    for (index_t o = 0; o < m->outputs; o++) {
        real value = {0};
        for (index_t q = m->spans[o]; q < m->spans[o + 1]; q++) {
            const double *term = m->output + q * (1 + m->lifts + m->size);
            real part = term[0] + (real){0};
            for (index_t j = 0; j < length; j++) part += term[1 + j] * w.z[j];
            value += w.slots[output[q]] * part;
        }
        PUT(results + length + o, value);
    }
    if (task.extra == ESTIMATES) NAME(put_residual)(m, n, w, results + width - ESTIMATES, width);
    if (task.extra == GAPS) NAME(put_gap)(m, task, w, results + width - GAPS, width);
    if (task.extra == BOUNDS)
        worst += NAME(put_bounds)(m, task, w, results + width - BOUNDS, width);

    index_t failures = 0;
    for (int l = 0; l < LANES; l++) {
        /* A comparison can bear a backward error that is nothing beside its relative residual. */
        double *row = results + l * width, slack = task.extra == GAPS ? 1e-5 * row[width - 1] : 0;
        if (!(LANE(worst, l) <= 1e-28 + slack * slack)) {
            for (index_t j = 0; j < width; j++) row[j] = NAN;
            failures++;
        }
    }
    return failures;
}

#undef PUT
#undef real
#undef LANES
#undef TERM
#undef LANE
#undef IF_LESS
#undef NAME
