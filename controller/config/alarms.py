"""The alarms that can be raised, so that a mistyped key is refused. docs/faults.md says what each means."""

from controller.schema import suggestion

# A key is a code alone, or `code/subject`.
_OF_DEVICES = {
    *("device_down", "bad_reading", "frozen_reading", "soc_jump", "device_fault", "write_failed", "not_following"),
    "cannot_fail_safe",
}
_OF_OTHER_SUBJECTS = {"feed", "feeds", "remote_control", "reserve_prices"}
_ALONE = {
    *("no_devices", "limit_not_held", "rating_mismatch", "meter_mismatch", "battery_under_floor", "beyond_limit"),
    *("safe_state", "control", "planner", "tracker", "gate_missed", "unconfirmed", "result_overdue"),
    *("reserve_not_held", "reserve_gate", "award_overdue", "activation_lapsed", "no_frequency"),
    *("outbox", "inbox", "id_reused", "mqtt", "name_clash", "http", "telemetry_dropped", "reload", "restart_needed"),
    *("journal", "journal_damaged", "orders_restored", "in_doubt", "clock_unsynchronised", "clock_step"),
}
CODES = sorted(_OF_DEVICES | _OF_OTHER_SUBJECTS | _ALONE)


def unknown_alarm(key: str, devices: list[str]) -> str | None:
    """Why no alarm can have this key at a site with these devices."""
    code, slash, subject = key.partition("/")
    if code not in CODES:
        return f"there is no alarm {code}: {suggestion(code, CODES)}"
    if slash and code in _ALONE:
        return f"{code} stands alone, with no name after it"
    if slash and code in _OF_DEVICES and subject not in devices:
        return f"the site has no device {subject}: {suggestion(subject, devices)}"
    return None
