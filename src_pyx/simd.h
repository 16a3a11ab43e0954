/* What Cython cannot say: a vector of doubles, its loads, stores and transpose. */
#ifndef KOUEXT_SIMD_H
#define KOUEXT_SIMD_H

#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#if defined(__x86_64__) || defined(_M_X64)
#include <immintrin.h>
#define X86 1
#endif

/* MSVC has no vector types. Define KOUEXT_SCALAR to try its path with another compiler. */
#if !defined(__GNUC__) || defined(KOUEXT_SCALAR)
#define LANES 1
#define INLINED
#define prefetch(address) ((void)(address))
typedef double vec;
#else
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#define INLINED __attribute__((always_inline))
#define prefetch(address) __builtin_prefetch((const void *)(address), 0, 2)
typedef double vec __attribute__((vector_size(8 * LANES), may_alias));
#endif
#define HELPER static inline INLINED

/* A matrix whose rows are contiguous, and `stride` doubles apart. */
typedef struct {
    double *data;
    ptrdiff_t rows, columns, stride;
} Field;

#ifdef KOUEXT_CHECKED
#define BOUNDS(f, i, j, count)                                                  \
    if ((i) < 0 || (i) >= (f).rows || (j) < 0 || (j) + (count) > (f).columns) { \
        fprintf(stderr, "kouext: (%td, %td) is out of bounds\n", i, j);         \
        abort();                                                                \
    }
#else
#define BOUNDS(f, i, j, count)
#endif

HELPER vec splat(double x) {
    vec zero = {0};
    return x - zero;
}

/* The lanes from `low` up to `high` fall inside the row when a vector starts at column j. */
#define LOW(j) ((j) < 0 ? -(j) : 0)
#define HIGH(f, j) ((f).columns - (j) < LANES ? (f).columns - (j) : LANES)
#if LANES == 8 && !defined(KOUEXT_CHECKED) /* The sanitizers cannot see through masks. */
#define MASK(f, j) (__mmask8)((1u << HIGH(f, j)) - (1u << LOW(j)))
#define MASKED_LOAD(address, mask) _mm512_maskz_loadu_pd(mask, address)
#define MASKED_STORE _mm512_mask_storeu_pd
#elif LANES == 4 && !defined(KOUEXT_CHECKED)
#define MASK(f, j) (((__m256i){0, 1, 2, 3} >= LOW(j)) & ((__m256i){0, 1, 2, 3} < HIGH(f, j)))
#define MASKED_LOAD _mm256_maskload_pd
#define MASKED_STORE _mm256_maskstore_pd
#endif

/* With `edge`, lanes outside the row read as 0, and rows past the end repeat the last one. */
HELPER vec load(Field f, ptrdiff_t i, ptrdiff_t j, int edge) {
    vec v = {0};
    if (!edge) {
        BOUNDS(f, i, j, LANES)
        memcpy(&v, f.data + i * f.stride + j, sizeof v);
        return v;
    }
    i = i < f.rows ? i : f.rows - 1;
#ifdef MASK
    v = MASKED_LOAD(f.data + i * f.stride + j, MASK(f, j));
#else
    for (ptrdiff_t lane = LOW(j); lane < HIGH(f, j); lane++) {
        BOUNDS(f, i, j + lane, 1)
        ((double *)&v)[lane] = f.data[i * f.stride + j + lane];
    }
#endif
    return v;
}

/* With `edge`, whatever falls outside the field is dropped. */
HELPER void store(Field f, ptrdiff_t i, ptrdiff_t j, vec v, int edge) {
    if (!edge) {
        BOUNDS(f, i, j, LANES)
        memcpy(f.data + i * f.stride + j, &v, sizeof v);
    } else if (i < f.rows) {
#ifdef MASK
        MASKED_STORE(f.data + i * f.stride + j, MASK(f, j), v);
#else
        for (ptrdiff_t lane = 0; lane < HIGH(f, j); lane++) {
            BOUNDS(f, i, j + lane, 1)
            f.data[i * f.stride + j + lane] = ((double *)&v)[lane];
        }
#endif
    }
}

HELPER double lane_sum(vec v) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += ((double *)&v)[lane];
    return sum;
}

/* The larger of two in each lane. A NaN in `a` stays. */
HELPER vec larger(vec a, vec b) {
#if LANES == 1
    return a < b ? b : a;
#else
    __typeof__(a < b) less = a < b;
    return (vec)((less & (__typeof__(less))b) | (~less & (__typeof__(less))a));
#endif
}

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (__typeof__(a < b)){__VA_ARGS__})
#endif
#define LIST(...) __VA_ARGS__
#define EXCHANGE(distance, low, high)                       \
    for (int k = 0; k < LANES; k++)                         \
        if (!(k & distance)) {                              \
            vec a = v[k], b = v[k + distance];              \
            v[k] = SHUFFLE(a, b, LIST low);                 \
            v[k + distance] = SHUFFLE(a, b, LIST high);     \
        }

/* Transposes LANES vectors in place. */
HELPER void transpose(vec *v) {
#if LANES == 8
    EXCHANGE(1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15))
    EXCHANGE(2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
    EXCHANGE(4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
#elif LANES == 4
    EXCHANGE(1, (0, 4, 2, 6), (1, 5, 3, 7))
    EXCHANGE(2, (0, 1, 4, 5), (2, 3, 6, 7))
#elif LANES == 2
    EXCHANGE(1, (0, 2), (1, 3))
#endif
}

/* Decaying recurrences reach subnormal numbers, which are slow on some CPUs. A kernel flushes them
   to zero while it runs, and then gives the thread its own mode back. */
#ifdef X86
HELPER unsigned flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
#define restore_mode _mm_setcsr
#else
#define flush_subnormals() 0u
#define restore_mode(mode) ((void)(mode))
#endif

#endif
