/* What the processor can do, and which unknowns of a matrix belong together. */
#include "fronts.h"

/* The index of the best of the `_VARIANTS` in kernels/__init__.py that runs here. */
int best_variant(void) {
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
#else
    return 0;
#endif
}

static inline index_t root(index_t *parent, index_t i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Gives each free row the first row that nonzero entries link it to. `label` starts with each
 * free row's own number, and with -1 for the others. */
void label_components(index_t rows, index_t terms, const Sparse *term, index_t *label) {
    for (const Sparse *t = term; t < term + terms; t++)
        for (index_t i = 0; i < rows; i++) {
            if (label[i] < 0) continue;
            index_t a = root(label, i);
            for (index_t k = t->starts[i]; k < t->starts[i + 1]; k++) {
                index_t b = label[t->columns[k]];
                if (b == a || b < 0 || t->entries[k] == 0) continue;
                b = root(label, t->columns[k]);
                label[max(a, b)] = min(a, b);
                a = label[t->columns[k]] = min(a, b);
            }
        }
    for (index_t i = 0; i < rows; i++)
        if (label[i] >= 0) label[i] = label[label[i]];
}
