/* Expression trees of the parameters, as a list of steps; native/programs.py lays them out. */
#pragma once
#include "common.h"

typedef struct {
    index_t parameters, slots, steps;
    const double *constants; /* the slots before the program runs; the parameters come first */
    const index_t *step;     /* steps x (operation, target, three operands) */
    const index_t *results;  /* the slot of each tree */
} Program;

/* In the order of `_OPERATIONS` in native/programs.py. */
enum { ADD, MULTIPLY, POWER, DIVIDE, WHERE, LESS, LESS_EQUAL, EQUAL, MINIMUM, MAXIMUM, ARCTAN2,
       SIGN, FUNCTIONS };

static inline double operate(index_t operation, double a, double b, double c) {
    static double (*const functions[])(double) = {fabs, exp,  log,  sin,  cos,  tan, sinh,
                                                  cosh, tanh, asin, acos, atan, erf};
    switch (operation) {
    case ADD: return a + b;
    case MULTIPLY: return a * b;
    case POWER: return b == 2 ? a * a : b == -1 ? 1 / a : b == 0.5 ? sqrt(a) : pow(a, b);
    case DIVIDE: return a / b;
    case WHERE: return a != 0 ? b : c;
    case LESS: return a < b;
    case LESS_EQUAL: return a <= b;
    case EQUAL: return a == b;
    case MINIMUM: return a < b || isnan(a) ? a : b;
    case MAXIMUM: return a > b || isnan(a) ? a : b;
    case ARCTAN2: return atan2(a, b);
    case SIGN: return a > 0 ? 1 : a < 0 ? -1 : a;
    default: return functions[operation - FUNCTIONS](a);
    }
}

/* Fills `slots` (slots, lanes) for `points` (lanes, parameters). */
SPECIALIZED void evaluate(const Program *program, int lanes, const double *points, double *slots) {
    for (index_t i = 0; i < program->slots; i++)
        for (int l = 0; l < lanes; l++) slots[i * lanes + l] = program->constants[i];
    for (index_t p = 0; p < program->parameters; p++)
        for (int l = 0; l < lanes; l++) slots[p * lanes + l] = points[l * program->parameters + p];
    for (index_t k = 0; k < program->steps; k++) {
        const index_t *step = program->step + 5 * k;
        double *target = slots + step[1] * lanes;
        const double *a = slots + step[2] * lanes, *b = slots + step[3] * lanes;
        if (lanes == WIDTH && step[0] == ADD) WIDE(target) = WIDE(a) + WIDE(b);
        else if (lanes == WIDTH && step[0] == MULTIPLY) WIDE(target) = WIDE(a) * WIDE(b);
        else
            for (int l = 0; l < lanes; l++)
                target[l] = operate(step[0], a[l], b[l], slots[step[4] * lanes + l]);
    }
}
