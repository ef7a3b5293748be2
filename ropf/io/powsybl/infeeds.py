"""External grids whose limits were left at zero, as many exports have them."""

from typing import Any

from ropf.io.powsybl.library import rows


def unrated_infeeds(grid: Any) -> set[str]:
    """The generators that regulate, with both active limits at 0 MW, in parts of the grid where no unit has output.

    Nothing else can supply such a part, so a load flow takes its power from them.
    """
    part = grid.get_buses().connected_component.to_dict()
    generators = [row for row in rows(grid, "generators") if row.bus_id]
    units = [*generators, *(row for row in rows(grid, "batteries") if row.bus_id)]
    supplied = {part[unit.bus_id] for unit in units if unit.max_p > 0}
    return {
        row.Index
        for row in generators
        if row.min_p == row.max_p == 0 and row.voltage_regulator_on and not row.condenser
        if part[row.bus_id] not in supplied
    }
