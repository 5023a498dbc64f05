"""The steps of a deck, and the cards that are still in force at the end of the last static one."""

from aposteriori_elasticity.meshing.formats.abaqus.cards import OPTIONS, Card
from aposteriori_elasticity.meshing.formats.abaqus.job.job import Job

type Steps = list[list[Card]]
"""The cards before the first step, and then those of each static step."""

# The cards that are carried over, with the options that are read or that change nothing.
_READ = {
    "boundary": "op type",
    "cload": "op",
    "coupling": "constraintname refnode surface",
    "density": "",
    "distributing": "weightingmethod",
    "dload": "op",
    "dsload": "op",
    "elastic": "type",
    "expansion": "type zero",
    "initialconditions": "type",
    "kinematic": "",
    "material": "name",
    "rigidbody": "nset refnode rotnode tienset",
    "solidsection": "elset material controls",
    "static": "solver direct",
    "step": "name inc incf perturbation",
    "temperature": "op",
    "transform": "nset type",
}
# These have no effect on a static solution.
_NO_EFFECT = """amplitude assembly conductivity contactfile contactoutput contactprint controls
    damping elementoutput elfile elprint endassembly endinstance endpart endstep energyfile
    energyoutput energyprint fileformat heading monitor noanalysis nodefile nodeoutput nodeprint
    orientation output physicalconstants preprint print restart sectioncontrols sectionprint
    specificheat system timepoints"""
_REASONS = {
    "plastic": 'the material is linear here. For steady loading, see law = "hencky-mises".',
    "tie": "parts are joined only where they share nodes.",
    "contactpair": "parts are joined only where they share nodes.",
    "nlgeom": "strains and rotations are small here.",
    "amplitude": "its values are applied in full.",
    "orientation": "the material's axes are x, y and z here.",
}
_OTHER = "a case has nothing like it."


def steps_of(job: Job) -> Steps:
    """Return the static steps. List the other steps, and each card or option that is not read."""
    steps: Steps = [[]]
    for card in job.deck.cards:
        if card.keyword == "step":
            steps.append([])
        steps[-1].append(card)
    static = steps[:1]
    for number, cards in enumerate(steps[1:], start=1):
        if any(card.keyword == "static" for card in cards):
            static.append(cards)
        else:
            titles = ", ".join(dict.fromkeys(c.title for c in cards[1:] if not _is_skipped(c)))
            job.leave_out(f"*STEP {number}, with {titles}", "it is not a static step.")
    if len(static) > 2:
        job.remarks.append(f"This is the state at the end of the last of {len(static) - 1} steps.")
    for card in (card for cards in static for card in cards if not _is_skipped(card)):
        if card.keyword not in _READ:
            job.leave_out(card.title, _REASONS.get(card.keyword, _OTHER))
            continue
        for option, value in card.options.items():
            if option not in _READ[card.keyword].split() and value.lower() != "no":
                job.leave_out(f"{card.title}, {option.upper()}", _REASONS.get(option, _OTHER))
    return static


def in_force(steps: Steps, *keywords: str) -> Steps:
    """Return each step's cards with these keywords, except those that OP=NEW has removed."""
    kept: Steps = []
    for step in steps:
        cards = [card for card in step if card.keyword in keywords]
        # A linear perturbation keeps the supports, and has only its own loads.
        if step and "perturbation" in step[0].options and "boundary" not in keywords:
            kept = []
        renewed = {card.keyword for card in cards if card.options.get("op", "").lower() == "new"}
        kept = [[card for card in old if card.keyword not in renewed] for old in kept] + [cards]
    return kept


def _is_skipped(card: Card) -> bool:
    """Return whether the card belongs to the mesh, or has no effect on a static solution."""
    return card.keyword in OPTIONS or card.keyword in _NO_EFFECT.split()
