/* What the processor can do. */
#include "common.h"

/* The fastest build that runs here. */
index_t best_variant(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        int has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
        return has_avx512 ? VARIANT_AVX512 : VARIANT_AVX2;
    }
#endif
    return VARIANT_GENERIC;
}
