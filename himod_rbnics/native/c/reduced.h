/* One online solve on numbers of the type `real`, which has LANES lanes. See reduced.c. */

#define STEP (WIDTH / LANES)
#define WHOLE_STEPS(count) (((count) + STEP - 1) / STEP * STEP)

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
static inline void NAME(eliminate)(real *a, index_t n, index_t s, real *x) {
    for (index_t k = 0; k < n; k += 2) {
        real *u = a + k * s, *v = u + s, first_inverse = x[k] = 1 / u[k];
        if (k + 1 == n) break;
        real l = v[k] * first_inverse, above = u[k + 1];
        real second_inverse = x[k + 1] = 1 / (v[k + 1] - l * above);
        index_t start = (k + 2) / STEP * STEP;
        for (index_t j = start; j <= n; j += STEP) WIDE(v + j) -= l * WIDE(u + j);
        for (real *row = v + s; row < a + n * s; row += s) {
            real first = row[k] * first_inverse;
            real second = (row[k + 1] - first * above) * second_inverse;
            for (index_t j = start; j <= n; j += STEP)
                WIDE(row + j) = WIDE(row + j) - first * WIDE(u + j) - second * WIDE(v + j);
        }
    }
    for (index_t i = n - 1; i >= 0; i--) {
        real sum = a[i * s + n];
        for (index_t j = n - 1; j > i; j--) sum -= a[i * s + j] * x[j];
        x[i] *= sum;
    }
}

static index_t NAME(solve)(const Model *m, index_t n, index_t estimate, const double *points,
                           double *results, real *work) {
    index_t lifts = m->lifts, length = lifts + n, whole = lifts + m->size;
    index_t stride = WHOLE_STEPS(length + 1), shorter = WHOLE_STEPS(n + 1);
    real *rows = work, *copy = rows + n * stride, *sum = copy + n * shorter;
    real *z = sum + WHOLE_STEPS(m->columns), *theta = z + length, *slots = theta + m->operators;
    real zero = {0};
    const index_t *thetas = m->program->results, *load = thetas + m->operators;
    const index_t *lifting = load + m->loads;
    evaluate(m->program, LANES, points, (double *)slots);
    for (index_t q = 0; q < m->operators; q++) theta[q] = slots[thetas[q]];
    for (index_t j = 0; j < lifts; j++) z[j] = slots[lifting[j]];

    memset(rows, 0, n * stride * sizeof(real));
    for (index_t i = 0; i < n; i++) {
        real *row = rows + i * stride, rhs = zero;
        index_t first = m->active[2 * i], count = m->active[2 * i + 1] - first + 1;
        const double *terms = m->operator + (i * m->operators + first) * whole;
        NAME(combine)(row, length, theta + first, count, terms, whole);
        for (index_t q = 0; q < m->loads; q++) rhs += slots[load[q]] * m->load[q * m->size + i];
        for (index_t j = 0; j < lifts; j++) rhs -= row[j] * z[j];
        row[length] = rhs;
    }
    for (index_t j = 0; j <= n; j += STEP)
        for (index_t i = 0; i < n; i++)
            WIDE(copy + i * shorter + j) = WIDE(rows + i * stride + lifts + j);
    NAME(eliminate)(copy, n, shorter, z + lifts);

    /* Without pivoting, only the backward error of each row can tell that all went well. */
    real size = zero, worst = zero;
    for (index_t j = lifts; j < length; j++) size += z[j] * z[j];
    for (index_t i = 0; i < n; i++) {
        const real *row = rows + i * stride;
        real misfit[2] = {row[length], zero}, scale[2] = {zero, zero};
        index_t j = lifts;
        for (; j + 1 < length; j += 2)
            for (int h = 0; h < 2; h++)
                misfit[h] -= row[j + h] * z[j + h], scale[h] += row[j + h] * row[j + h];
        if (j < length) misfit[0] -= row[j] * z[j], scale[0] += row[j] * row[j];
        misfit[0] += misfit[1];
        worst += misfit[0] * misfit[0] / ((scale[0] + scale[1]) * size + 1e-300);
    }

    index_t width = length + m->outputs + (estimate ? ESTIMATES : 0), failures = 0;
#define PUT(column, value) \
    for (int l = 0; l < LANES; l++) results[l * width + (column)] = LANE(value, l)
    for (index_t j = 0; j < length; j++) PUT(j, z[j]);
    for (index_t o = 0; o < m->outputs; o++) {
        real value = zero;
        for (index_t q = m->spans[o]; q < m->spans[o + 1]; q++) {
            const double *term = m->output + q * (1 + whole);
            real part = term[0] + zero;
            for (index_t j = 0; j < length; j++) part += term[1 + j] * z[j];
            value += slots[lifting[lifts + q]] * part;
        }
        PUT(length + o, value);
    }
    if (estimate) {
        real squares[2] = {zero, zero}, magnitude = zero;
        memset(sum, 0, WHOLE_STEPS(m->columns) * sizeof(real));
        for (index_t q = 0; q < m->loads; q++) {
            NAME(combine)(sum, m->extents[q], slots + load[q], 1, m->residual + q * m->columns, 0);
            magnitude += m->magnitude[q] * NAME(absolute)(slots[load[q]]);
        }
        for (index_t i = 0, row = m->loads; i < length; i++, row += m->operators) {
            for (index_t q = 0; q < m->operators; q++) {
                theta[q] = -z[i] * slots[thetas[q]];
                magnitude += m->magnitude[row + q] * NAME(absolute)(theta[q]);
            }
            NAME(combine)(sum, m->extents[row + m->operators - 1], theta, m->operators,
                          m->residual + row * m->columns, m->columns);
        }
        PUT(width - 3, magnitude);
        for (index_t j = 0; j < m->columns; j++)
            if (m->equation[j]) squares[1] += sum[j] * sum[j];
            else squares[0] += sum[j] * sum[j];
        for (int l = 0; l < LANES; l++)
            for (int e = 0; e < 2; e++)
                results[l * width + width - 2 + e] = sqrt(LANE(squares[e], l));
    }
#undef PUT
    for (int l = 0; l < LANES; l++)
        if (!(LANE(worst, l) <= 1e-28 && isfinite(LANE(size, l)))) {
            for (index_t j = 0; j < width; j++) results[l * width + j] = NAN;
            failures++;
        }
    return failures;
}

#undef real
#undef LANES
#undef TERM
#undef LANE
#undef NAME
