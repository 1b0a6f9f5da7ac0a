/* A program for exclusion.py. Usage: hold GATE */
#include <signal.h>
#include <stdio.h>
#include <taketurns.h>

int main(int argc, char **argv) {
    taketurns_gate *gate;
    taketurns_permit permit;

    if (argc != 2) {
        return 64;
    }
    if (taketurns_open(argv[1], 0, &gate) < 0 ||
        taketurns_acquire(gate, TAKETURNS_EXCLUSIVE, TAKETURNS_FOREVER, &permit) < 0) {
        fprintf(stderr, "%s\n", taketurns_last_error());
        return 1;
    }
    puts(taketurns_recovered(gate, permit) ? "recovered" : "clean");
    fflush(stdout);
    getchar();
    return raise(SIGKILL);
}
