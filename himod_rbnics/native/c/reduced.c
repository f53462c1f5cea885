/* The online stage of a steady linear model; ../reduced.py drives it.
 *
 * A batch has one point in each lane of a vector. The same code serves a single point, for which a
 * vector holds STEP columns instead. Rows are then worked on in whole vectors, so `operator`,
 * `residual` and `metric` have a MARGIN at their ends, and what is read past the end of a row is
 * never used.
 */
#include "program.h"

_Static_assert(WIDTH <= MARGIN, "a vector that starts in an array must end in its margin");

/* Above this many basis vectors, the matrices of all lanes no longer fit the cache together. */
#define MOST_IN_LANES 64

/* A lower bound of a constant at any thetas; see ../../online/stability.py. */
typedef struct {
    index_t count, terms;
    const double *thetas, *values, *lower, *upper; /* count x terms, but for the values */
} Anchors;

/* What turns residuals into error bounds; see ../../online/bounds.py. */
typedef struct {
    double margin;
    const Anchors *alpha, *beta; /* Brezzi's two constants, or with no alpha the inf-sup constant */
    const Anchors *stretch;      /* none if the shape is fixed */
    const double *gamma;         /* with alpha, the norm of each term of the operator */
    const double *floor;         /* for each row of the residual, its round-off in each equation */
} Proof;

typedef struct {
    index_t operators, loads, lifts, size, outputs, columns, metrics;
    double round_off, significant, margin; /* see ../../online/lookahead.py */
    const Program *program;  /* the thetas: operator, load, lifting, outputs, metric or stretch */
    const double *operator;  /* size x operators x (lifts + size) */
    const double *load;      /* loads x size */
    const double *output;    /* terms x (1 + lifts + size): a constant, then a linear part */
    const double *residual;  /* (loads + (lifts + size) x operators) x columns */
    const double *magnitude; /* the norm of each of those rows */
    const double *metric;    /* metrics x size x size; none if the basis is orthonormal */
    const index_t *active;   /* for each row of the operator, its first and last nonzero term */
    const index_t *spans;    /* where the terms of each output start */
    const index_t *extents;  /* for each row of the residual, its length without zeros */
    const index_t *equation; /* the equation, 0 or 1, of each column */
    const index_t *role;     /* the norm, 0 or 1, that each basis vector counts for */
    const Proof *proof;      /* none unless the model is asked for bounds */
} Model;

/* A solve with the first n basis vectors. Its row of results has the coordinates, the outputs, and
 * `extra` columns: none, ESTIMATES, or the GAPS to the solution with the first `smaller` vectors,
 * or the BOUNDS of that one. */
typedef struct {
    index_t n, extra, smaller;
} Task;

#define real double
#define LANES 1
#define TERM(pointer) WIDE(pointer)
#define LANE(x, l) (x)
#define IF_LESS(a, b, yes, no) ((a) < (b) ? (yes) : (no))
#define NAME(name) name##_single
#include "reduced.h"

typedef index_t mask __attribute__((vector_size(sizeof(wide))));

#define real wide
#define LANES WIDTH
#define TERM(pointer) *(pointer)
#define LANE(x, l) (x)[l]
#define IF_LESS(a, b, yes, no) \
    (wide)(((mask)((a) < (b)) & (mask)(yes)) | (~(mask)((a) < (b)) & (mask)(no)))
#define NAME(name) name##_lanes
#include "reduced.h"

/* Returns how many points could not be solved accurately: their rows are NaN. */
static index_t run(const Model *m, Task task, index_t count, const double *points,
                   double *results) {
    index_t n = task.n, width = m->lifts + n + m->outputs + task.extra;
    index_t failures = 0, done = 0, parameters = m->program->parameters;
    index_t in_lanes = n <= MOST_IN_LANES ? count / WIDTH * WIDTH : 0;
    index_t numbers = m->program->slots + 3 * (m->columns + WIDTH) + m->operators;
    numbers += (2 * n + 5) * (m->lifts + n + WIDTH);
    size_t vectors = in_lanes ? numbers : numbers / WIDTH + 1;
    void *memory = aligned_alloc(sizeof(wide), vectors * sizeof(wide));
    if (!memory) {
        for (index_t i = 0; i < count * width; i++) results[i] = NAN;
        return count;
    }
    for (; done < in_lanes; done += WIDTH)
        failures += solve_lanes(m, task, points + done * parameters, results + done * width, memory);
    for (; done < count; done++)
        failures += solve_single(m, task, points + done * parameters, results + done * width, memory);
    free(memory);
    return failures;
}

/* If asked, a row ends with the sum of the norms of the residual's terms, and its own two norms. */
index_t reduced_solve(const Model *m, index_t n, index_t estimate, index_t count,
                      const double *points, double *results) {
    return run(m, (Task){n, estimate ? ESTIMATES : 0, 0}, count, points, results);
}

/* A row ends with four pairs: the error bounds of the smaller solution; and of the larger one its
 * error bounds before the stretch, the norms of its residual, and the round-off within those. */
index_t reduced_bound(const Model *m, index_t n, index_t smaller, index_t count,
                      const double *points, double *results) {
    return run(m, (Task){n, BOUNDS, smaller}, count, points, results);
}

/* A row ends with a `Gap` of ../../online/lookahead.py: two distances, two rests, one residual. */
index_t reduced_compare(const Model *m, index_t n, index_t smaller, index_t count,
                        const double *points, double *results) {
    return run(m, (Task){n, GAPS, smaller}, count, points, results);
}
