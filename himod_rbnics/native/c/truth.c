/* Whole truth solves, from the parameters to the solution; ../truth.py drives them.
 *
 * The steps are those of the solve in Python, which also serves every point that is declined here
 * and gives the reason if it has no solution.
 */
#include "fronts.h"
#include "program.h"

typedef struct {
    index_t loads, lifts, duals, constraints;
    index_t primal_term, dual_term;   /* the only terms with such rows, or -1 if there are more */
    double max_growth, max_condition; /* above either, a point is declined */
    const Layout *layout;
    const Program *program;    /* the thetas of the operator, the loads and the liftings */
    const double *load;        /* loads x unknowns, with what the Dirichlet data contribute */
    const double *lifting;     /* lifts x rows */
    const double *row_sizes;   /* terms x unknowns */
    const double *probe;       /* a right-hand side that shows a singular matrix */
    const index_t *dual;       /* the unknowns that are multipliers */
    const index_t *constraint; /* the terms that have rows for them */
    const Sparse *squares;     /* the squares of those rows */
    double *key;               /* the weights last factorized, and then whether that went well */
    double *sizes, *roots;     /* the sizes of that matrix's rows, and their square roots */
    double *factors;
} Truth;

/* sum = weights x vectors (count, length). */
static inline void combine(index_t count, const double *weights, const double *vectors,
                           index_t length, double *restrict sum) {
    memset(sum, 0, length * sizeof(double));
    for (index_t q = 0; q < count; q++)
        for (index_t i = 0; i < length; i++) sum[i] += weights[q] * vectors[q * length + i];
}

/* The size of each row. That of a multiplier is about the diagonal of the Schur complement. */
static void measure(const Truth *t, const double *weights, double *restrict inverses,
                    double *restrict sizes) {
    index_t n = t->layout->unknowns, terms = t->layout->terms;
    double magnitudes[terms];
    for (index_t q = 0; q < terms; q++) magnitudes[q] = fabs(weights[q]);
    combine(terms, magnitudes, t->row_sizes, n, sizes);
    if (!t->constraints) return;
    for (index_t i = 0; i < n; i++) inverses[i] = 1 / sizes[i];
    for (index_t d = 0; d < t->duals; d++) inverses[t->dual[d]] = sizes[t->dual[d]] = 0;
    for (index_t c = 0; c < t->constraints; c++) {
        double square = weights[t->constraint[c]] * weights[t->constraint[c]];
        for (index_t d = 0; d < t->duals; d++)
            sizes[t->dual[d]] += square * sparse_dot(t->squares[c], d, inverses);
    }
}

/* Makes the kept factors serve these weights: their matrix is the wanted one, scaled by `ratio`
 * from both sides. If the weights scale out, only their signs are factorized. */
static index_t prepare(const Truth *t, const double *weights, double *ratio) {
    index_t n = t->layout->unknowns, terms = t->layout->terms;
    int weights_scale_out = t->primal_term >= 0, is_new = 0;
    for (index_t q = 0; q < terms; q++) {
        double key = weights_scale_out ? operate(OPERATION_SIGN, weights[q], 0, 0) : weights[q];
        is_new |= key != t->key[q];
        t->key[q] = key;
    }
    if (is_new && !weights_scale_out) {
        measure(t, weights, ratio, t->sizes);
        for (index_t i = 0; i < n; i++) t->roots[i] = sqrt(t->sizes[i]);
    }
    if (is_new) {
        double growth = fronts_factorize(t->layout, t->key, t->sizes, t->factors, t->max_growth);
        t->key[terms] = growth <= t->max_growth;
    }

    double primal = weights_scale_out ? 1 / sqrt(fabs(weights[t->primal_term])) : 1;
    double dual = weights_scale_out ? 1 / (primal * fabs(weights[t->dual_term])) : 1;
    for (index_t i = 0; i < n; i++) ratio[i] = primal;
    for (index_t d = 0; d < t->duals; d++) ratio[t->dual[d]] = dual;
    if (!t->key[terms]) return OUTCOME_DECLINED;
    return is_new ? OUTCOME_FACTORIZED : OUTCOME_REUSED;
}

/* Writes into x the solution for `load`, and tells whether it is finite and the matrix regular. */
static int substitute(const Truth *t, const double *ratio, const double *load, four *v, double *x) {
    const Layout *layout = t->layout;
    for (index_t i = 0; i < layout->unknowns; i++)
        v[i] = (four){ratio[i] * load[i], t->probe[i] * t->roots[i]};
    fronts_substitute(layout, t->factors, SWEEP_PLAIN, v);
    memset(x, 0, layout->rows * sizeof(double));
    int is_good = 1;
    for (index_t i = 0; i < layout->unknowns; i++) {
        double value = x[layout->row[i]] = ratio[i] * v[i][0];
        is_good &= (fabs(value) < INFINITY) & (fabs(v[i][1]) * t->roots[i] < t->max_condition);
    }
    return is_good;
}

static index_t solve(const Truth *t, const double *point, double *x, double *correction, four *v) {
    const Layout *layout = t->layout;
    index_t n = layout->unknowns, rows = layout->rows, count = layout->terms + t->loads + t->lifts;
    double *ratio = (double *)(v + n), *load = ratio + n, *slots = load + n;
    double *weights = slots + t->program->slots, *lifting = weights + layout->terms + t->loads;
    evaluate(t->program, 1, point, slots);
    for (index_t q = 0; q < count; q++)
        if (!isfinite(weights[q] = slots[t->program->results[q]])) return OUTCOME_DECLINED;

    index_t outcome = prepare(t, weights, ratio);
    combine(t->loads, weights + layout->terms, t->load, n, load);
    if (outcome == OUTCOME_DECLINED || !substitute(t, ratio, load, v, x)) return OUTCOME_DECLINED;
    if (correction) {
        fronts_subtract(layout, weights, x, load);
        if (!substitute(t, ratio, load, v, correction)) return OUTCOME_DECLINED;
    }
    for (index_t q = 0; q < t->lifts; q++)
        for (index_t i = 0; i < rows; i++) x[i] += lifting[q] * t->lifting[q * rows + i];
    return outcome;
}

/* Writes the solution at a point and, if asked, after it what a step of iterative refinement
 * would add. Returns the outcome. */
index_t truth_solve(const Truth *t, const double *point, index_t refine, double *x) {
    index_t numbers = 6 * t->layout->unknowns + t->program->slots + t->layout->terms;
    four *work = aligned_alloc(32, padded(numbers + t->loads + t->lifts) * sizeof(double));
    if (!work) return OUTCOME_DECLINED;
    index_t outcome = solve(t, point, x, refine ? x + t->layout->rows : NULL, work);
    free(work);
    return outcome;
}
