/* Takes an exclusive turn at the gate named on the command line. */
#include <stdio.h>
#include <taketurns.h>

int main(int argc, char **argv) {
    taketurns_gate *gate;
    taketurns_permit permit;

    if (taketurns_open(argc > 1 ? argv[1] : "index", 0, &gate) < 0 ||
        taketurns_acquire(gate, TAKETURNS_EXCLUSIVE, TAKETURNS_FOREVER, &permit) < 0) {
        fprintf(stderr, "%s\n", taketurns_last_error());
        taketurns_close(gate);
        return 1;
    }
    if (taketurns_recovered(gate, permit)) {
        puts("the last holder died; rebuilding what it was writing");
        taketurns_mark_repaired(gate, permit);
    }
    puts("in turn");
    taketurns_release(gate, permit);
    taketurns_close(gate);
    return 0;
}
