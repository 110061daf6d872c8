// The sample type, the constants of the signal and the helpers that all the C files use.
#pragma once

#include <complex.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef float complex Sample;

enum { SAMPLES_PER_SYMBOL = 2 }; // At baseband.

// DOCSIS's Reed-Solomon code: GF(256) with the polynomial 0x11D, and roots that are the powers of α from α^0 on.
enum { RS_SYMBOL_BITS = 8, RS_POLYNOMIAL = 0x11D, RS_FIRST_ROOT = 0, RS_ROOT_STEP = 1, RS_FULL_LENGTH = 255 };

// Ends the program with a message unless the condition holds.
static inline void require(int condition, const char *message) {
    if (!condition) {
        fprintf(stderr, "%s\n", message);
        exit(1);
    }
}

// Returns zeroed memory that is aligned for any vector width.
static inline void *allocate(size_t count, size_t size) {
    enum { ALIGNMENT = 64 };
    size_t bytes = (count * size / ALIGNMENT + 1) * ALIGNMENT;
    void *memory = aligned_alloc(ALIGNMENT, bytes);
    require(memory != NULL, "out of memory");
    return memset(memory, 0, bytes);
}

// The process's CPU time so far, user and system together.
static inline double cpu_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}
