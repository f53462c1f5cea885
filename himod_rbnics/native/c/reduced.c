/* The online stage of a steady linear model; ../reduced.py drives it.
 *
 * A batch has one point in each lane of a vector. The same code serves a single point, for which a
 * vector holds STEP columns instead. Rows are then worked on in whole vectors, so `operator` and
 * `residual` have a MARGIN at their ends, and what is read past the end of a row is never used.
 */
#include "program.h"

_Static_assert(WIDTH <= MARGIN, "a vector that starts in an array must end in its margin");

typedef struct {
    index_t operators, loads, lifts, size, outputs, columns;
    const Program *program;  /* the thetas: operator, load, lifting, outputs */
    const double *operator;  /* size x operators x (lifts + size) */
    const double *load;      /* loads x size */
    const double *output;    /* terms x (1 + lifts + size): a constant, then a linear part */
    const double *residual;  /* (loads + (lifts + size) x operators) x columns */
    const double *magnitude; /* the norm of each of those rows */
    const index_t *active;   /* for each row of the operator, its first and last nonzero term */
    const index_t *spans;    /* where the terms of each output start */
    const index_t *extents;  /* for each row of the residual, its length without zeros */
    const index_t *equation; /* the equation, 0 or 1, of each column */
} Model;

#define real double
#define LANES 1
#define TERM(pointer) WIDE(pointer)
#define LANE(x, l) (x)
#define NAME(name) name##_single
#include "reduced.h"

#define real wide
#define LANES WIDTH
#define TERM(pointer) *(pointer)
#define LANE(x, l) (x)[l]
#define NAME(name) name##_lanes
#include "reduced.h"

/* Solves with the first n basis vectors. Each row of `results` gets the coordinates, the outputs
 * and, if asked, the sum of the norms of the residual's terms and its own two norms. Returns how
 * many points could not be solved accurately: their rows are NaN. */
index_t reduced_solve(const Model *m, index_t n, index_t estimate, index_t count,
                      const double *points, double *results) {
    index_t width = m->lifts + n + m->outputs + (estimate ? ESTIMATES : 0);
    index_t failures = 0, done = 0;
    index_t numbers = m->program->slots + m->columns + m->operators;
    numbers += (2 * n + 2) * (m->lifts + n + 1);
    void *memory = aligned_alloc(sizeof(wide), numbers * sizeof(wide));
    if (!memory) {
        for (index_t i = 0; i < count * width; i++) results[i] = NAN;
        return count;
    }
    index_t parameters = m->program->parameters;
    for (; done + WIDTH <= count; done += WIDTH)
        failures += solve_lanes(m, n, estimate, points + done * parameters,
                                results + done * width, memory);
    for (; done < count; done++)
        failures += solve_single(m, n, estimate, points + done * parameters,
                                 results + done * width, memory);
    free(memory);
    return failures;
}
