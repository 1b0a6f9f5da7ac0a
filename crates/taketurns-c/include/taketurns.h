/* taketurns: fair locks and semaphores that threads and processes share, and that survive kill -9.
 *
 * Functions that return int give 0 on success and a negative errno on failure. A failed call
 * leaves the gate as it was, and taketurns_last_error() says what went wrong.
 * No function is async-signal-safe, and none is a cancellation point.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#ifndef TAKETURNS_H
#define TAKETURNS_H

/* Generated from src/lib.rs by `UPDATE_HEADER=1 cargo test -p taketurns-c header`. */

#include <stdbool.h>
#include <stdint.h>

/**
 * As `permits`: a turn that overlaps no other.
 */
#define TAKETURNS_EXCLUSIVE UINT32_MAX

/**
 * As `permits`: a turn that overlaps any but an exclusive one, whatever the width.
 */
#define TAKETURNS_SHARED (UINT32_MAX - 1)

/**
 * As `timeout_ns`: no deadline.
 */
#define TAKETURNS_FOREVER INT64_MAX

/**
 * In `flags`: fail with -ENOENT instead of creating the gate.
 */
#define TAKETURNS_EXISTING 1

/**
 * In `flags`: a file that this call creates goes with its last user. For one lock per key.
 */
#define TAKETURNS_TRANSIENT 2

/**
 * In `flags`: if the file is deleted or replaced, move to the gate that has the name. Each turn
 * then reads the clock, and after an idle spell looks up the name.
 */
#define TAKETURNS_FOLLOW_NAME 4

/**
 * An open gate. Many threads may use one handle, and a forked child may go on using it.
 */
typedef struct taketurns_gate taketurns_gate;

/**
 * Names one turn, to the handle and the process that took it. Never 0.
 */
typedef uint64_t taketurns_permit;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Opens the gate `name`, creating it if there is none, and stores a handle in `*gate`, or NULL
 * on failure.
 *
 * A name such as etcd://HOST:PORT/NAME is a gate across hosts. Otherwise a name with a slash is a
 * path, and any other is a file in $TAKETURNS_DIR. A `width` of 0 states none, and a new gate then
 * has width 1. Any other resizes the gate if it differs from the width last stated.
 */
int taketurns_open(const char *name, uint32_t width, taketurns_gate **gate);

/**
 * As taketurns_open, with more choices. 0 or NULL is the default of each.
 *
 * `mode` is the permissions of a file that this call creates, from 0600, the default, to 0777.
 * The umask is ignored. `label` is what status and timeouts call this handle's turns, by default
 * the program's name; its first 224 bytes are kept. `flags` is any of TAKETURNS_EXISTING,
 * TAKETURNS_TRANSIENT and TAKETURNS_FOLLOW_NAME.
 */
int taketurns_open_with(const char *name,
                        uint32_t width,
                        uint32_t mode,
                        const char *label,
                        uint32_t flags,
                        taketurns_gate **gate);

/**
 * Waits for a turn, behind everybody who came earlier, and stores its name in `*permit`.
 *
 * `permits` is a count from 1 to the width, TAKETURNS_EXCLUSIVE or TAKETURNS_SHARED.
 * `timeout_ns` is a duration on the monotonic clock, after which the result is -ETIMEDOUT. With
 * 0 or less this is a try, which passes no waiter and fails with -EAGAIN. Signals neither end nor
 * extend the wait. On failure `*permit` is left as it was.
 */
int taketurns_acquire(taketurns_gate *gate,
                      uint32_t permits,
                      int64_t timeout_ns,
                      taketurns_permit *permit);

/**
 * As taketurns_acquire for a count of `permits`, and stores one slot number for each in `slots`,
 * which must have space for that many.
 *
 * The numbers are in rising order, below the width, and belong to no other live holder until the
 * turn ends. Use them to pick a GPU or a port. The gate may be at most 1024 wide. On failure
 * `slots` is left as it was.
 */
int taketurns_acquire_slots(taketurns_gate *gate,
                            uint32_t permits,
                            int64_t timeout_ns,
                            taketurns_permit *permit,
                            uint32_t *slots);

/**
 * Ends a turn. Any thread may. A permit that is not held, such as one already released or one
 * inherited through fork, gives -EINVAL.
 *
 * A turn across hosts has ended after two more errors: -ENOLINK says that it was lost before this
 * call, and -EHOSTUNREACH that it was held to the end but the server could not be told.
 */
int taketurns_release(taketurns_gate *gate, taketurns_permit permit);

/**
 * Whether an exclusive holder has died or abandoned its turn, and no exclusive holder has marked
 * the gate repaired since. False for a permit that is not held.
 */
bool taketurns_recovered(taketurns_gate *gate, taketurns_permit permit);

/**
 * Says that whatever the gate guards is in order again. The turn must be exclusive.
 */
int taketurns_mark_repaired(taketurns_gate *gate, taketurns_permit permit);

/**
 * Sets the width, up to INT32_MAX, at once. Holders beyond a narrower width
 * finish their turns. Width 0 pauses requests for permits.
 */
int taketurns_resize(taketurns_gate *gate, uint32_t width);

/**
 * Sets how long this handle's later requests let themselves be overtaken, once at the front.
 *
 * The default, 0, is strict arrival order. About a millisecond lets a running thread take turn
 * after turn without a context switch.
 */
int taketurns_set_patience(taketurns_gate *gate, uint64_t ns);

/**
 * Stores in `*json` who holds and who waits at the gate `name`, or NULL on failure. Pass the text
 * to free() afterwards.
 *
 * It is the object that `taketurns status --json NAME` prints, in UTF-8 and without a line end.
 * This waits for no turn, never creates the gate, and needs only permission to read it.
 */
int taketurns_status(const char *name, char **json);

/**
 * Frees the handle, which no other thread may be using. NULL is ignored.
 *
 * Turns still held are abandoned: they end, and an exclusive one leaves the gate recovered.
 */
void taketurns_close(taketurns_gate *gate);

/**
 * The gate, the cause and the remedy of this thread's last failure, or "". Never NULL.
 *
 * The text is valid until the thread's next failure, or its end.
 */
const char *taketurns_last_error(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* TAKETURNS_H */
