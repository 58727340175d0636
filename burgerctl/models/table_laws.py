"""What a checkpoint keeps of the laws of its training table."""

import logging

import msgspec

from burgerctl.formats.records.basis import counts_atoms, in_atoms
from burgerctl.formats.stored.checkpoint import CheckpointHeader
from burgerctl.formats.stored.elements import are_elements
from burgerctl.laws.charge_fit import extended_law, find_charge_law
from burgerctl.laws.patterns import find_patterns
from burgerctl.laws.sites import table_sites_share
from burgerctl.models.training_job import TrainingJob

log = logging.getLogger(__name__)


def header_with_laws(job: TrainingJob, imposes_laws: bool) -> CheckpointHeader:
    """The job's header, with the patterns, the charges and the sites of its recipes.

    Ingredients that merely never meet are left to the mask, which learns that without a test of each sample.
    A method that imposes no laws still keeps the charges and the sites, for `stats`.
    """
    header, recipes = job.header, job.data.recipes
    if imposes_laws:
        kind = "sum" if job.stage == "score" else "exactly"
        patterns = tuple(pattern for pattern in find_patterns(recipes) if pattern.kind == kind)
        header = msgspec.structs.replace(header, patterns=patterns)
    if not are_elements(recipes.names):
        return header
    atoms = in_atoms(recipes, header.unit)
    law = find_charge_law(atoms)
    if job.base is not None and job.base.header.charges is not None:
        law = extended_law(job.base.header.charges, law, atoms)
    if law is not None and job.stage == "score" and imposes_laws and counts_atoms(header.unit):
        log.info("%s", law.description("samples are neutral about as often"))
    return msgspec.structs.replace(header, charges=law, whole_sites_share=table_sites_share(atoms))
