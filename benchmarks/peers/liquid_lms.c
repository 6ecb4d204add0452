/* Prints the samples a second of liquid-dsp's LMS equaliser. Usage: liquid_lms TAPS SECONDS */
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <liquid/liquid.h>

enum { LENGTH = 1 << 14 };

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

int main(int argc, char **argv) {
    static float complex x[LENGTH], d[LENGTH];
    if (argc != 3) return 2;
    for (int i = 0; i < LENGTH; i++) x[i] = randnf() + I * randnf();
    for (int i = 0; i < LENGTH; i++) d[i] = (0.5f + 0.3f * I) * x[i] + 0.1f * (randnf() + I * randnf());
    eqlms_cccf filter = eqlms_cccf_create(NULL, atoi(argv[1]));
    eqlms_cccf_set_bw(filter, 0.01f);
    double began = now(), samples = 0;
    do {
        for (int i = 0; i < LENGTH; i++) {
            float complex y;
            eqlms_cccf_push(filter, x[i]);
            eqlms_cccf_execute(filter, &y);
            eqlms_cccf_step(filter, d[i], y);
        }
        samples += LENGTH;
    } while (now() - began < atof(argv[2]));
    printf("%g\n", samples / (now() - began));
    return eqlms_cccf_destroy(filter);
}
