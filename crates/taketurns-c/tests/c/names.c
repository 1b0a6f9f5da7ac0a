/* Names that are not plain: gates across hosts, other schemes, and invisible characters. */
#include "support.h"
#include <fcntl.h>

/* Makes `gate` the one on the test's own server, of width 2. */
static const char *use_remote_gate(void) {
    const char *name = getenv("REMOTE_GATE");
    CHECK(name);
    taketurns_close(gate);
    gate = open_gate(name, 2);
    return name;
}

static void remote_turns_exclude_and_are_numbered(void) {
    const char *name = use_remote_gate();
    taketurns_gate *other = open_gate(name, 0);
    taketurns_permit permit = take(gate, TAKETURNS_EXCLUSIVE), second = 7;
    EXPECT(taketurns_acquire(other, 1, 0, &second), -EAGAIN);
    EXPECT(taketurns_acquire(other, 1, 500 * MILLISECOND, &second), -ETIMEDOUT);
    EXPECT(second, 7);
    char *json;
    OK(taketurns_status(name, &json));
    CHECK(strstr(json, "\"mode\":\"exclusive\"") && strstr(json, "\"host\":"));
    free(json);
    EXPECT(taketurns_release(other, permit), -EINVAL);

    pid_t child = spawn();
    if (child == 0) {
        EXPECT(taketurns_release(gate, permit), -EINVAL);
        EXPECT(probe(1), -EAGAIN);
        taketurns_close(gate);
        _exit(0);
    }
    OK(reap(child));
    CHECK(!taketurns_recovered(gate, permit));
    OK(taketurns_release(gate, permit));
    EXPECT(taketurns_release(gate, permit), -EINVAL);
    SAYS("not held");

    take(other, TAKETURNS_EXCLUSIVE);
    taketurns_close(other);
    permit = take(gate, TAKETURNS_EXCLUSIVE);
    CHECK(taketurns_recovered(gate, permit));
    OK(taketurns_mark_repaired(gate, permit));
    OK(taketurns_release(gate, permit));

    uint32_t slots[3];
    OK(taketurns_resize(gate, 3));
    OK(taketurns_acquire_slots(gate, 3, TAKETURNS_FOREVER, &permit, slots));
    CHECK(slots[0] == 0 && slots[2] == 2 && !taketurns_recovered(gate, permit));
    OK(taketurns_release(gate, permit));
    EXPECT(taketurns_set_patience(gate, MILLISECOND), -EINVAL);
    EXPECT(taketurns_open_with(name, 0, 0660, NULL, 0, &other), -EINVAL);
}

static void a_lost_remote_turn_is_told_at_its_release(void) {
    use_remote_gate();
    taketurns_permit permit = take(gate, TAKETURNS_EXCLUSIVE);
    OK(system("etcdctl lease list | tail -n +2 | xargs -n 1 etcdctl lease revoke"));
    EXPECT(taketurns_release(gate, permit), -ENOLINK);
}

static void a_scheme_that_is_not_served_is_refused(void) {
    const char *names[] = {"zk://127.0.0.1:1/g", "etcd:/127.0.0.1:1/g"};
    for (size_t index = 0; index < COUNT(names); index++) {
        taketurns_gate *other;
        char *json;
        EXPECT(taketurns_open(names[index], 0, &other), -EINVAL);
        SAYS("://");
        EXPECT(taketurns_status(names[index], &json), -EINVAL);
    }
}

static void an_invisible_character_is_pointed_out_on_a_terminal(void) {
    int terminal = posix_openpt(O_RDWR | O_NOCTTY), errors = dup(2);
    CHECK(terminal >= 0 && grantpt(terminal) == 0 && unlockpt(terminal) == 0);
    dup2(open(ptsname(terminal), O_RDWR | O_NOCTTY), 2);
    taketurns_close(open_gate("plain", 0));
    taketurns_close(open_gate("g ", 0));
    fputs("end\n", stderr);
    char said[512] = "";
    for (size_t length = 0; !strstr(said, "end\r\n") && length + 1 < sizeof said; length++)
        CHECK(read(terminal, said + length, 1) == 1);
    dup2(errors, 2);
    CHECK(strstr(said, "not the same gate as \"g\"") && !strstr(said, "plain"));
}

static const struct named_case cases[] = {
    CASE(remote_turns_exclude_and_are_numbered),
    CASE(a_lost_remote_turn_is_told_at_its_release),
    CASE(a_scheme_that_is_not_served_is_refused),
    CASE(an_invisible_character_is_pointed_out_on_a_terminal),
};

int main(int argc, char **argv) { return run_case(cases, COUNT(cases), argv[argc > 0]); }
