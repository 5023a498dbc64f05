"""Refuse, or note, the keywords that are not read but could change the body."""

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.abaqus.cards import OPTIONS, Card

# These create or move nodes and elements, so the mesh would be wrong without them.
_REFUSED = """adjust elcopy elgen imperfection import ncopy nfill ngen nmap parameter
    parametershapevariation symmetricmodelgeneration system"""
# These state materials, supports, loads, steps and output, which a case states by itself.
_HARMLESS = """amplitude assembly boundary buckle cflux cload complexfrequency conductivity
    contactfile contactoutput contactprint controls coupledtemperature-displacement creep
    cyclichardening damping deformationplasticity density depvar dflux dload dsflux dsload dynamic
    elastic elementoutput elfile elprint endassembly endinstance endpart endstep energyfile
    energyoutput energyprint expansion fileformat film frequency heading heattransfer hyperelastic
    hyperfoam initialconditions material modaldamping modaldynamic monitor noanalysis nodefile
    nodeoutput nodeprint orientation output physicalconstants plastic preprint print radiate
    sectioncontrols sectionprint solidsection specificheat static steadystatedynamics step
    temperature timepoints transform usermaterial visco"""


def refuse_unknown(card: Card) -> None:
    """Refuse a card that makes part of the mesh in a way that is not read."""
    if card.keyword in _REFUSED.split() and (card.keyword != "system" or card.data.strip()):
        raise InputError(f"{card.title} is not read. Export a plain mesh instead.")
    if card.keyword in OPTIONS and (unknown := card.options.keys() - OPTIONS[card.keyword]):
        raise InputError(
            f"The option {min(unknown).upper()} of {card.title} is not read. "
            "Export a plain mesh instead."
        )


def unread_notes(cards: list[Card]) -> list[str]:
    """Name every card that is neither read nor known to leave the body as it is."""
    known = {*OPTIONS, *_HARMLESS.split(), "system"}
    titles = {card.keyword: card.title for card in cards if card.keyword not in known}
    notes = [
        "These cards may join parts or change the body, and are not part of the mesh: "
        f"{', '.join(titles.values())}."
    ]
    return notes if titles else []
