/* Which unknowns of a matrix belong together, and whether its entries lie in the fronts. */
#include "fronts.h"

static inline index_t root(index_t *parent, index_t i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Gives each free row the first row that nonzero entries link it to. `label` starts with each
 * free row's own number, and with -1 for the others. A row's `place` is 2 c at the vertex c, and
 * 2 c + 1 inside the cell c.
 *
 * Returns -1, or else stops at and returns a row that is linked to one with which it shares no
 * cell. No front has room for that entry. */
index_t label_components(index_t rows, index_t terms, const Sparse *term, const index_t *place,
                         index_t *label) {
    for (const Sparse *t = term; t < term + terms; t++)
        for (index_t i = 0; i < rows; i++) {
            if (label[i] < 0) continue;
            index_t a = root(label, i), reach = place[i] % 2 ? 1 : 2;
            index_t lowest = place[i] - reach, highest = place[i] + reach;
            for (index_t k = t->starts[i]; k < t->starts[i + 1]; k++) {
                index_t j = t->columns[k], b = label[j];
                int is_inside = lowest <= place[j] && place[j] <= highest;
                if ((b == a && is_inside) || b < 0 || t->entries[k] == 0) continue;
                if (!is_inside) return i;
                b = root(label, j);
                label[max(a, b)] = min(a, b);
                a = label[j] = min(a, b);
            }
        }
    for (index_t i = 0; i < rows; i++)
        if (label[i] >= 0) label[i] = label[label[i]];
    return -1;
}
