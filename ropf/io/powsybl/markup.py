"""Checks an XML file before PowSyBl sees it, and notes what it is."""

from dataclasses import dataclass, field
from xml.parsers import expat

from ropf.errors import InputError

# XIIDM goes about eight levels deep, and CGMES three.
_MOST_LEVELS = 100
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
# The classes of CGMES that carry power. Equivalent injections are left out: at a boundary they lose their ids.
_EQUIPMENT = {
    *("ACLineSegment", "EquivalentBranch", "SeriesCompensator", "PowerTransformer", "DCLineSegment"),
    *("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "EnergySource", "AsynchronousMachine"),
    *("SynchronousMachine", "ExternalNetworkInjection", "PowerElectronicsConnection", "CsConverter", "VsConverter"),
    *("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt", "StaticVarCompensator"),
}


@dataclass
class Outline:
    """The root element, and from a CGMES file the profiles in its header and the class of each piece of equipment."""

    namespace: str = ""
    root: str = ""
    profiles: list[str] = field(default_factory=list)
    equipment: dict[str, str] = field(default_factory=dict)


def outline(data: bytes) -> Outline:
    """Raises `InputError` for XML that is not well formed, and for a document type, which could name other files."""
    found, parser, level = Outline(), expat.ParserCreate(namespace_separator=" "), 0

    def refuse(*_: object) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber} declares a document type (<!DOCTYPE>), which can refer to other files "
            "and is no part of XIIDM or CGMES; remove it"
        )

    def note_profile(text: str) -> None:
        found.profiles[-1] += text.strip()

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal level
        level += 1
        namespace, _, tag = name.rpartition(" ")
        if level == 1:
            found.namespace, found.root = namespace, tag
        elif level == 2 and tag in _EQUIPMENT and (key := attributes.get(f"{_RDF} ID")):
            found.equipment[key] = tag
        elif level == 3 and tag == "Model.profile":
            found.profiles.append("")
            parser.CharacterDataHandler = note_profile
        elif level > _MOST_LEVELS:
            raise InputError(f"line {parser.CurrentLineNumber} nests elements more than {_MOST_LEVELS} deep")

    def end(_: str) -> None:
        nonlocal level
        level -= 1
        parser.CharacterDataHandler = None

    parser.StartDoctypeDeclHandler, parser.StartElementHandler, parser.EndElementHandler = refuse, start, end
    try:
        parser.Parse(data, True)
    except InputError:
        raise
    except expat.ExpatError as error:
        cause = f"the XML is damaged or cut off at line {error.lineno}: {expat.ErrorString(error.code)}"
        raise InputError(cause) from None
    except (LookupError, ValueError) as error:
        raise InputError(f"the XML has an encoding that cannot be read ({error}); save it as UTF-8") from None
    return found
