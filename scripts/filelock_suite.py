"""A pytest plugin that runs filelock's own tests on our locks. See filelock-suite.sh."""

import inspect
import re

import pytest

import taketurns.filelock

taketurns.filelock.install()

#: The tests that are meant to fail, by the reason. They are not run.
DIFFERENCES = {
    "It uses filelock's private names, or interrupts its own functions": """
        acquire_interrupted_after_recording_the_hold_releases_it
        acquire_after_one_interrupted_once_held_excludes_another_process
        open_mode
        singleton_handed_out_while_finalizing_keeps_its_hold
        singleton_handed_out_while_finalizing_releases_once_dropped
        async_singleton_handed_out_while_finalizing_keeps_its_hold
        singleton_locks_are_deleted_when_no_external_references_exist
        singleton_instance_tracking_is_unique_per_subclass
        interrupted_unix_create_keeps_native_file
        oserror_after_open_does_not_retry
    """,
    "Our classes and messages have other words": """
        mode_without_owner_read_write_raises
        mode_outside_permission_bits_raises
        poll_interval_rejects_invalid_value
        preserve_lock_file_unix_keeps_pathname
        preserve_lock_file_async_release_keeps_pathname
    """,
    "A timeout may be set from a string without a DeprecationWarning": """
        timeout_setter_still_takes_a_numeric_string
    """,
    "There are no soft locks, so no lifetime and no break_lock": """
        lifetime_rejects_invalid_value
        native_break_lock_does_not_remove_file
    """,
    "A forked child may use an inherited object": """
        child_singleton_registry_drops_parent_instance
        inherited_idle_lock_rejects_acquire
        inherited_idle_async_lock_rejects_acquire
        fork_from_on_acquired_invalidates_child_acquire
    """,
    "A waiter keeps its file open, and entering again opens nothing": """
        waiter_after_directory_rename_does_not_lock_a_new_file
        nested_acquire_without_working_directory_preserves_hold
    """,
    "A singleton compares only filelock's options, and by equality": """
        singleton_rejects_different_on_acquired
        singleton_accepts_a_timeout_that_waits_the_same
        singleton_cache_hit_rejects_unknown_option
    """,
    "A timeout is what float() makes of it": """
        blocking_acquire_rejects_nan_constructor_timeout
        blocking_acquire_rejects_nan_argument
        timeout_too_small_for_a_float_stays_negative
        non_blocking_acquire_ignores_nan_timeout
    """,
    "No executor is used, so on_acquired runs in the event loop": """
        acquire_cancellation_before_executor_start_rolls_back
        executor_shutdown_drops_queued_acquire_with_runtime_error
        executor_shutdown_drops_queued_release_with_runtime_error
        release_whose_submission_failed_never_runs
        acquire_cancellation_does_not_release_later_claim
        cancelled_queued_acquire_does_not_claim_transition
        queued_acquire_proceeds_after_prior_waiter_cancels
        executor_initializer_failure_reaches_the_caller
        on_acquired_runs_in_backend_executor
        runner_shutdown_waits_for_executor_acquire_rollback
        queued_release_completes_despite_cancellation
        release_waits_for_provisional_acquire
    """,
}
REASONS = {name: reason for reason, names in DIFFERENCES.items() for name in names.split()}


def is_about_ours(item: pytest.Function) -> bool:
    """False for a test of another kind of lock, and for one that mocks what filelock calls."""
    if "mocker" in item.fixturenames:
        return False
    values = item.callspec.params.values() if hasattr(item, "callspec") else []
    kinds = [value for value in values if isinstance(value, type) and hasattr(value, "acquire")]
    if kinds:
        return any(kind.__module__.startswith("taketurns") for kind in kinds)
    return bool(re.search(r"\b(Async)?(Unix)?FileLock\b", inspect.getsource(item.function)))


def pytest_collection_modifyitems(items: list[pytest.Function]) -> None:
    items[:] = filter(is_about_ours, items)
    names = [item.originalname.removeprefix("test_") for item in items]
    if unknown := REASONS.keys() - names:
        raise pytest.UsageError(f"no such tests: {sorted(unknown)}")
    for item, name in zip(items, names, strict=True):
        if name in REASONS:
            item.add_marker(pytest.mark.xfail(reason=REASONS[name], run=False))
