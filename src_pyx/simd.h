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
typedef double vec __attribute__((vector_size(8 * LANES), may_alias));
#endif
#define HELPER static inline INLINED

/* A matrix whose rows are contiguous, and `stride` doubles apart. */
typedef struct {
    double *data;
    ptrdiff_t rows, columns, stride;
} Field;

HELPER vec splat(double x) {
    vec zero = {0};
    return x - zero;
}

/* The place of one vector in a field. It walks down and up the rows.

   On the `edge`, lanes outside the field read as 0 and rows past its end repeat the last one.
   Nothing is written to either. */
typedef struct {
    double *at;
    ptrdiff_t stride, rows; /* `rows` counts this one and those below. */
    int low, high, edge;    /* The lanes from `low` up to `high` lie inside. */
#ifdef KOUEXT_CHECKED
    Field field;
#endif
} Cursor;

HELPER Cursor cursor(Field f, ptrdiff_t i, ptrdiff_t j, int edge) {
    Cursor c = {0};
    c.at = f.data + i * f.stride + j, c.stride = f.stride, c.rows = f.rows - i, c.edge = edge;
    c.low = edge && j < 0 ? (int)-j : 0;
    c.high = edge && f.columns - j < LANES ? (int)(f.columns - j) : LANES;
#ifdef KOUEXT_CHECKED
    c.field = f;
#endif
    return c;
}

/* Left alone, the compiler works out every row's address ahead, and holds on to what it has loaded.
   It then runs out of registers. */
#ifdef __GNUC__
#define PIN(pointer) __asm__("" : "+r"(pointer))
#define forget_loads() __asm__ volatile("" ::: "memory")
#else
#define PIN(pointer)
#define forget_loads()
#endif

/* With `careful`, it stays in the last row even if it is not on the edge. */
HELPER void step_down(Cursor *c, int careful) {
    c->at += (careful || c->edge) && c->rows <= 1 ? 0 : c->stride;
    c->rows--;
    PIN(c->at);
}

HELPER void step_up(Cursor *c) {
    c->rows++;
    c->at -= c->edge && c->rows <= 1 ? 0 : c->stride;
    PIN(c->at);
}

HELPER double *lane_of(const Cursor *c, int lane) {
#ifdef KOUEXT_CHECKED
    Field f = c->field;
    ptrdiff_t offset = c->at + lane - f.data, i = f.stride ? offset / f.stride : 0;
    if (offset < 0 || i >= f.rows || offset - i * f.stride >= f.columns) {
        fprintf(stderr, "kouext: offset %td is out of bounds\n", offset);
        abort();
    }
#endif
    return c->at + lane;
}

#ifdef KOUEXT_CHECKED /* Lane by lane, since the sanitizers cannot see through masks. */
#define WHOLE(c) 0
#else
#define WHOLE(c) !(c)->edge
#if LANES == 8
#define MASK(c) (__mmask8)((1u << (c)->high) - (1u << (c)->low))
#define MASKED_LOAD(address, mask) _mm512_maskz_loadu_pd(mask, address)
#define MASKED_STORE _mm512_mask_storeu_pd
#elif LANES == 4
#define MASK(c) (((__m256i){0, 1, 2, 3} >= (c)->low) & ((__m256i){0, 1, 2, 3} < (c)->high))
#define MASKED_LOAD _mm256_maskload_pd
#endif
#endif

HELPER vec load(const Cursor *c) {
    vec v = {0};
    if (WHOLE(c)) {
        memcpy(&v, c->at, sizeof v);
        return v;
    }
#ifdef MASK
    v = MASKED_LOAD(c->at, MASK(c));
#else
    for (int lane = 0; lane < LANES; lane++)
        if (c->low <= lane && lane < c->high) ((double *)&v)[lane] = *lane_of(c, lane);
#endif
    return v;
}

HELPER void store(const Cursor *c, vec v) {
    if (WHOLE(c)) {
        memcpy(c->at, &v, sizeof v);
    } else if (!c->edge || c->rows > 0) {
#ifdef MASKED_STORE
        MASKED_STORE(c->at, MASK(c), v);
#elif defined(MASK) /* AMD's masked stores of AVX2 take eight cycles. */
        if (c->high == LANES) {
            memcpy(c->at, &v, sizeof v);
            return;
        }
        c->at[0] = v[0];
        if (c->high > 1) c->at[1] = v[1];
        if (c->high > 2) c->at[2] = v[2];
#else
        for (int lane = 0; lane < LANES; lane++)
            if (lane < c->high) *lane_of(c, lane) = ((double *)&v)[lane];
#endif
    }
}

HELPER vec load_at(Field f, ptrdiff_t i, ptrdiff_t j, int edge) {
    Cursor c = cursor(f, i, j, edge);
    return load(&c);
}

/* Asks the cache for the share of the strip at column j in the `rows` rows from i on. The shares
   follow each other in memory, which delivers them much faster than a strip's own rows. A prefetch
   cannot fault, so it may point outside the field. */
HELPER void prefetch(Field f, ptrdiff_t i, int rows, ptrdiff_t j) {
#ifdef __GNUC__
    size_t start = (size_t)f.data + 8 * (f.stride ? i * f.stride + j * rows : 0);
    for (int k = 0; k < 8 * rows * LANES; k += 64) __builtin_prefetch((void *)(start + k), 0, 2);
#endif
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

/* One stage of a scan. Each lane takes in the one that `lanes` names, of the vector itself or,
   from LANES on, of a vector that changes nothing. */
#define TAKE_IN(lanes)                                        \
    term += factor * SHUFFLE(term, splat(0), LIST lanes);     \
    factor *= SHUFFLE(factor, splat(1), LIST lanes);

/* Solves w = term + factor * (w of the lane before), where `carry` comes before the first lane and
   becomes the last. Before is to the left if it runs `rightward`. */
HELPER vec scan(vec term, vec factor, vec *carry, int rightward) {
#if LANES == 8
    if (rightward) {
        TAKE_IN((15, 0, 1, 2, 3, 4, 5, 6))
        TAKE_IN((14, 15, 0, 1, 2, 3, 4, 5))
        TAKE_IN((12, 13, 14, 15, 0, 1, 2, 3))
    } else {
        TAKE_IN((1, 2, 3, 4, 5, 6, 7, 8))
        TAKE_IN((2, 3, 4, 5, 6, 7, 8, 9))
        TAKE_IN((4, 5, 6, 7, 8, 9, 10, 11))
    }
#elif LANES == 4
    if (rightward) {
        TAKE_IN((7, 0, 1, 2))
        TAKE_IN((6, 7, 0, 1))
    } else {
        TAKE_IN((1, 2, 3, 4))
        TAKE_IN((2, 3, 4, 5))
    }
#elif LANES == 2
    if (rightward) {
        TAKE_IN((3, 0))
    } else {
        TAKE_IN((1, 2))
    }
#endif
    vec w = term + factor * *carry;
#if LANES == 1
    *carry = w;
#else
    *carry = splat(w[rightward ? LANES - 1 : 0]);
#endif
    return w;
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
