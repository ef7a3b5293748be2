"""Opens and closes the lines, transformers and impedances of a net."""

from ropf.io.pandapower.elements import Element, Net

# The tables whose rows are one branch each, with the letter by which a switch refers to them.
SWITCHABLE = {"line": "l", "trafo": "t", "impedance": None, "switch": None}


def set_status(net: Net, element: Element, is_closed: bool) -> None:
    """An element that closes gets its own switches closed too."""
    table, index = element
    net[table].loc[index, "closed" if table == "switch" else "in_service"] = is_closed
    if is_closed and (letter := SWITCHABLE.get(table)):
        net.switch.loc[(net.switch.et == letter) & (net.switch.element == index), "closed"] = True
