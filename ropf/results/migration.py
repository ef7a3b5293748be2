"""Brings the content of an older result file up to the present format."""

from typing import Any

# The fields that came with version 3, and what a file that lacks them gets.
_SINCE_VERSION_3: dict[str, Any] = {
    "rules": [],
    "actions": [],
    "violations": [],
    "outages": [],
    "outage_violations": [],
    **dict.fromkeys(("secure", "outage_violation", "as_operated_outage_violation", "security_price")),
    **dict.fromkeys(("violation", "violation_bound", "moves_to_cure")),
    **dict.fromkeys(("as_operated_objective", "as_operated_violation", "as_operated_losses_mw")),
}


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """The content of a file of any version, with all fields of the present one."""
    if content["format_version"] == 1:
        content = _from_version_1(content)
    return _SINCE_VERSION_3 | content


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew shunts of two positions, and no taps or links. It did not solve the grid as it stands."""
    added: dict[str, Any] = {"as_is_objective": None, "gave_up": None, "taps": [], "links": []}
    shunts = content.get("shunts")
    if isinstance(shunts, list):
        added["shunts"] = [_with_positions(row) if isinstance(row, dict) else row for row in shunts]
    return content | added


def _with_positions(row: dict[str, Any]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for prefix, on in (("", row.get("on")), ("initial_", row.get("initially_on"))):
        columns[f"{prefix}position"] = int(on) if isinstance(on, bool) else on
        columns[f"{prefix}g_mw"], columns[f"{prefix}b_mvar"] = (row.get(k) if on else 0.0 for k in ("gs_mw", "bs_mvar"))
    return row | columns | {"worth": None, "needed": None}
