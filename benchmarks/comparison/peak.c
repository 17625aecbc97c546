/* Prints one core's peak rate of float32 multiply-adds a second: independent chains of the
   widest vector, all in registers, best of several rounds. */
#include <stdio.h>
#include <time.h>

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif
#define CHAINS 12
#define STEPS 5000000

typedef float vector __attribute__((vector_size(4 * LANES)));

volatile float seed = 0.5f, sink;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(void) {
    double best = 0;
    for (int round = 0; round < 30; round++) {
        vector zero = {0}, factor = zero + seed, term = zero + seed, chains[CHAINS];
        for (int i = 0; i < CHAINS; i++) chains[i] = zero + seed * i;
        double began = now();
        for (int step = 0; step < STEPS; step++) {
#pragma GCC unroll 12
            for (int i = 0; i < CHAINS; i++) chains[i] = chains[i] * factor + term;
        }
        for (int i = 1; i < CHAINS; i++) chains[0] += chains[i];
        for (int lane = 0; lane < LANES; lane++) sink += chains[0][lane];
        double rate = (double)STEPS * CHAINS * LANES / (now() - began);
        if (rate > best) best = rate;
    }
    printf("%.4e\n", best);
}
