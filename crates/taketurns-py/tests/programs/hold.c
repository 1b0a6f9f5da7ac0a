/* For test_languages.py: holds the gate named by its argument until it reads a line. */
#include <stdio.h>
#include <taketurns.h>

int main(int argc, char **argv) {
    taketurns_gate *gate;
    taketurns_permit permit;
    if (argc != 2 || taketurns_open(argv[1], 0, &gate) < 0 ||
        taketurns_acquire(gate, TAKETURNS_EXCLUSIVE, TAKETURNS_FOREVER, &permit) < 0)
        return 1;
    puts(taketurns_recovered(gate, permit) ? "recovered" : "clean");
    fflush(stdout);
    getchar();
    return taketurns_release(gate, permit) < 0;
}
