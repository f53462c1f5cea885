/* Expression trees of the parameters, as a list of steps; ../programs.py lays them out. */
#pragma once
#include "common.h"

/* slots[target] = operation(slots[a], slots[b], slots[c]) */
typedef struct {
    index_t operation, target, a, b, c;
} Step;

typedef struct {
    index_t parameters, slots, steps;
    const double *constants; /* the slots before the program runs; the parameters come first */
    const Step *step;
    const index_t *results;  /* the slot of each tree */
} Program;

static inline double operate(index_t operation, double a, double b, double c) {
    static double (*const functions[])(double) = {
        [OPERATION_ABS] = fabs,    [OPERATION_EXP] = exp,     [OPERATION_LOG] = log,
        [OPERATION_SIN] = sin,     [OPERATION_COS] = cos,     [OPERATION_TAN] = tan,
        [OPERATION_SINH] = sinh,   [OPERATION_COSH] = cosh,   [OPERATION_TANH] = tanh,
        [OPERATION_ARCSIN] = asin, [OPERATION_ARCCOS] = acos, [OPERATION_ARCTAN] = atan,
        [OPERATION_ERF] = erf};
    switch (operation) {
    case OPERATION_ADD: return a + b;
    case OPERATION_MULTIPLY: return a * b;
    case OPERATION_POWER:
        return b == 2 ? a * a : b == -1 ? 1 / a : b == 0.5 ? sqrt(a) : pow(a, b);
    case OPERATION_DIVIDE: return a / b;
    case OPERATION_WHERE: return a != 0 ? b : c;
    case OPERATION_LESS: return a < b;
    case OPERATION_LESS_EQUAL: return a <= b;
    case OPERATION_EQUAL: return a == b;
    case OPERATION_MINIMUM: return a < b || isnan(a) ? a : b;
    case OPERATION_MAXIMUM: return a > b || isnan(a) ? a : b;
    case OPERATION_ARCTAN2: return atan2(a, b);
    case OPERATION_SIGN: return a > 0 ? 1 : a < 0 ? -1 : a;
    default: return functions[operation](a);
    }
}

/* Fills `slots` (slots, lanes) for `points` (lanes, parameters). */
SPECIALIZED void evaluate(const Program *program, int lanes, const double *points, double *slots) {
    for (index_t i = 0; i < program->slots; i++)
        for (int l = 0; l < lanes; l++) slots[i * lanes + l] = program->constants[i];
    for (index_t p = 0; p < program->parameters; p++)
        for (int l = 0; l < lanes; l++) slots[p * lanes + l] = points[l * program->parameters + p];
    for (index_t k = 0; k < program->steps; k++) {
        const Step *step = program->step + k;
        double *target = slots + step->target * lanes;
        const double *a = slots + step->a * lanes, *b = slots + step->b * lanes;
        if (lanes == WIDTH && step->operation == OPERATION_ADD) WIDE(target) = WIDE(a) + WIDE(b);
        else if (lanes == WIDTH && step->operation == OPERATION_MULTIPLY)
            WIDE(target) = WIDE(a) * WIDE(b);
        else
            for (int l = 0; l < lanes; l++)
                target[l] = operate(step->operation, a[l], b[l], slots[step->c * lanes + l]);
    }
}
