"""Profiles: how one grid's loads and planned outputs change over the periods of a day."""

from ropf.io.profiles.profile import MOST_PERIODS, Profile
from ropf.io.profiles.reading import ProfileSource, read_profile

__all__ = ["MOST_PERIODS", "Profile", "ProfileSource", "read_profile"]
