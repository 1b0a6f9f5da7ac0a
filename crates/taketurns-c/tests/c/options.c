/* Options, slots and status. */
#include "support.h"

#include <sys/stat.h>

static taketurns_gate *open_flagged(const char *name, uint32_t flags) {
    taketurns_gate *opened;
    OK(taketurns_open_with(name, 0, 0, NULL, flags, &opened));
    return opened;
}

static bool status_has(const char *name, const char *text) {
    char *json;
    OK(taketurns_status(name, &json));
    bool has = strstr(json, text);
    free(json);
    return has;
}

static void options_set_mode_and_label(void) {
    struct stat file;
    taketurns_gate *other = gate;
    taketurns_permit permit;
    OK(chdir(getenv("TAKETURNS_DIR")));
    EXPECT(taketurns_open_with("h", 0, 0, NULL, TAKETURNS_EXISTING, &other), -ENOENT);
    CHECK(other == NULL);
    EXPECT(taketurns_open_with("h", 0, 0, NULL, 8, &other), -EINVAL);
    SAYS("0x8 are unknown");
    EXPECT(taketurns_open_with("h", 0, 660, NULL, 0, &other), -EINVAL);
    SAYS("in octal");
    EXPECT(stat("h", &file), -1);

    umask(077);
    OK(taketurns_open_with("h", 3, 0660, "im\"port\x1b\xff", 0, &other));
    OK(stat("h", &file));
    EXPECT(file.st_mode & 0777, 0660);
    take(other, 3);
    CHECK(status_has("h", "\"permits\":3,\"label\":\"im\\\"port\\u001b\xef\xbf\xbd\""));
    EXPECT(taketurns_acquire(other, 1, MILLISECOND, &permit), -ETIMEDOUT);
    SAYS("held by \"im\\\"port\\u{1b}");
    taketurns_close(other);
    taketurns_close(open_flagged("h", TAKETURNS_EXISTING));
}

static void status_is_json_and_creates_nothing(void) {
    char *json = "unset", wanted[1024];
    EXPECT(taketurns_status("h", &json), -ENOENT);
    CHECK(json == NULL);
    EXPECT(taketurns_status("h", &json), -ENOENT);
    EXPECT(taketurns_status(NULL, &json), -EINVAL);
    EXPECT(taketurns_status("g", NULL), -EINVAL);
    take(gate, TAKETURNS_SHARED);
    snprintf(wanted, sizeof wanted,
             "{\"name\":\"g\",\"path\":\"%s/g\",\"width\":2,\"deaths\":0,\"recovered\":false,"
             "\"holders\":[{\"pid\":%d,\"mode\":\"shared\",",
             getenv("TAKETURNS_DIR"), (int)getpid());
    CHECK(status_has("g", wanted));
}

static void slots_are_unique_and_come_back(void) {
    taketurns_permit first, second;
    uint32_t slots[] = {9, 9, 9};
    EXPECT(taketurns_acquire_slots(NULL, 1, 0, &first, slots), -EINVAL);
    EXPECT(taketurns_acquire_slots(gate, 1, 0, NULL, slots), -EINVAL);
    EXPECT(taketurns_acquire_slots(gate, 1, 0, &first, NULL), -EINVAL);
    EXPECT(taketurns_acquire_slots(gate, TAKETURNS_SHARED, 0, &first, slots), -EINVAL);
    EXPECT(taketurns_acquire_slots(gate, TAKETURNS_EXCLUSIVE, 0, &first, slots), -EINVAL);
    EXPECT(taketurns_acquire_slots(gate, 3, 0, &first, slots), -EINVAL);

    OK(taketurns_acquire_slots(gate, 1, 0, &first, &slots[0]));
    OK(taketurns_acquire_slots(gate, 1, 0, &second, &slots[1]));
    EXPECT(taketurns_acquire_slots(gate, 1, 0, &second, &slots[2]), -EAGAIN);
    EXPECT(taketurns_acquire_slots(gate, 1, MILLISECOND, &second, &slots[2]), -ETIMEDOUT);
    CHECK(slots[0] == 0 && slots[1] == 1 && slots[2] == 9);
    for (int bit = 0; bit < 64; bit++)
        if ((first ^ (UINT64_C(1) << bit)) != second)
            EXPECT(taketurns_release(gate, first ^ (UINT64_C(1) << bit)), -EINVAL);
    OK(taketurns_release(gate, second));
    EXPECT(taketurns_release(gate, second), -EINVAL);

    pid_t child = spawn();
    if (child == 0) {
        OK(taketurns_acquire_slots(gate, 1, 0, &second, slots));
        EXPECT(slots[0], 1);
        raise(SIGKILL);
    }
    EXPECT(WTERMSIG(reap(child)), SIGKILL);
    OK(taketurns_release(gate, first));
    OK(taketurns_acquire_slots(gate, 2, TAKETURNS_FOREVER, &first, slots));
    CHECK(slots[0] == 0 && slots[1] == 1 && slots[2] == 9);

    taketurns_gate *other = open_gate("g", 0);
    taketurns_close(gate);
    OK(taketurns_acquire_slots(other, 2, 0, &first, slots));
    taketurns_close(other);
}

static _Atomic taketurns_permit contested;
static atomic_long releases;
static atomic_bool finished;

static void *release_whatever_is_contested(void *unused) {
    while (!finished) {
        releases += taketurns_release(gate, contested) == 0;
        sched_yield();
    }
    return unused;
}

static void racing_releases_free_only_their_own_slots(void) {
    const long rounds = 5000;
    pthread_t rival = start(release_whatever_is_contested);
    for (long round = 0; round < rounds; round++) {
        taketurns_permit permit, kept[2];
        uint32_t slots[2];
        OK(taketurns_acquire_slots(gate, 1 + round % 2, TAKETURNS_FOREVER, &permit, slots));
        contested = permit;
        releases += taketurns_release(gate, permit) == 0;
        for (int index = 0; index < 2; index++)
            OK(taketurns_acquire_slots(gate, 1, TAKETURNS_FOREVER, &kept[index], &slots[index]));
        EXPECT(slots[0] + slots[1], 1);
        for (int index = 0; index < 2; index++) OK(taketurns_release(gate, kept[index]));
    }
    finished = true;
    OK(pthread_join(rival, NULL));
    EXPECT(releases, rounds);
}

static void a_transient_file_goes_with_its_last_user(void) {
    OK(chdir(getenv("TAKETURNS_DIR")));
    taketurns_gate *first = open_flagged("key", TAKETURNS_TRANSIENT), *last = open_gate("key", 0);
    OK(taketurns_release(first, take(first, TAKETURNS_EXCLUSIVE)));
    taketurns_close(first);
    OK(access("key", F_OK));
    taketurns_close(last);
    EXPECT(access("key", F_OK), -1);
}

static void a_replaced_file_is_an_error_unless_followed(void) {
    taketurns_permit permit;
    OK(chdir(getenv("TAKETURNS_DIR")));
    taketurns_gate *follower = open_flagged("g", TAKETURNS_FOLLOW_NAME);
    taketurns_permit held = take(gate, TAKETURNS_EXCLUSIVE);
    OK(unlink("g"));
    taketurns_gate *newcomer = open_gate("g", 0);
    EXPECT(taketurns_acquire(gate, 1, TAKETURNS_FOREVER, &permit), -ESTALE);
    SAYS("was replaced");
    OK(taketurns_release(gate, held));

    held = take(follower, TAKETURNS_EXCLUSIVE);
    EXPECT(taketurns_acquire(newcomer, 1, 0, &permit), -EAGAIN);
    OK(taketurns_release(follower, held));
    OK(taketurns_acquire(newcomer, 1, 0, &permit));
    taketurns_close(follower);
    taketurns_close(newcomer);
}

static const struct named_case cases[] = {
    CASE(options_set_mode_and_label),
    CASE(status_is_json_and_creates_nothing),
    CASE(slots_are_unique_and_come_back),
    CASE(racing_releases_free_only_their_own_slots),
    CASE(a_transient_file_goes_with_its_last_user),
    CASE(a_replaced_file_is_an_error_unless_followed),
};

int main(int argc, char **argv) { return run_case(cases, COUNT(cases), argv[argc > 0]); }
