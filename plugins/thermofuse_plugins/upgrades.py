"""Brings the state that release 0.1.0 saved for `auto` into today's records."""

from typing import Any

from thermofuse import Block

# Today's name for each that was stored, of attributes and of fields
_STORED_AS = {
    "tracker": "follower",
    "group": "panel",
    "states": "seats",
    # The tracker
    "process_noise": "liveliness",
    "measured_slope_noise": "stir",
    "usual_probability": "habit",
    "probability": "weight",
    "mode_level": "shift",
    "mode_slope": "tilt",
    "p_level": "level_spread",
    "p_joint": "joint_spread",
    "p_slope": "slope_spread",
    "affinity": "pull",
    "move": "pace",
    # Noise
    "curvature": "bend",
    "last_outlier": "wild_bend",
    "outliers": "trouble",
    "regular_rests": "rhythm",
    "lone_change": "tread",
    # A member and its diagnosis
    "mean_square": "wander",
    "fault": "verdict",
    "usual_rest": "usual_still",
    "rest_level": "still_level",
    "min_change": "least_change",
    "recent": "near_past",
    "voting": "votes",
    "scatter": None,  # it meant something else
}


def upgrade_auto(saved: dict[str, Any], fresh: dict[str, Any]) -> dict[str, Any]:
    """Fill in a fresh state from a saved one. What that did not have is learned anew."""
    if _STORED_AS["tracker"] not in saved:
        return saved
    for name, records in fresh.items():
        _copy_fields(saved[_STORED_AS.get(name) or name], records)
    return fresh


def _copy_fields(old: Block, new: Block) -> None:
    stored = old.dtype.names or ()
    for name in new.dtype.names or ():
        former = _STORED_AS.get(name, name)
        source = name if former and former not in stored else former
        if new[name].dtype.names:  # a member's diagnosis lay among its other fields
            _copy_fields(old[source] if source in stored else old, new[name])
        elif source in stored:
            new[name].T[...] = old[source].T  # one figure serves both time scales
