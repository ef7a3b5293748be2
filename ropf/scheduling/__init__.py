"""The search for a day's schedule, and the proof of its gap. `docs/method/schedule.md` has the method."""
