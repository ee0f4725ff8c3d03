"""The masses that peptides can have: a digest of a FASTA file or of the built-in proteome."""

import hashlib
import io
from contextlib import suppress
from itertools import combinations
from os import PathLike
from pathlib import Path

import numpy as np

from isotrace.chemistry import labels
from isotrace.chemistry.digestion import (
    Modification,
    Protocol,
    digest_masses,
    parse_modification,
    random_proteome,
)
from isotrace.chemistry.modifications import N_TERMINUS, PeptideError
from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError
from isotrace.core.kernels import cache_root
from isotrace.core.settings import Settings
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole
from isotrace.formats.fasta import read_fasta
from isotrace.formats.paths import file_digest
from isotrace.quality.mass import MassReference, peptide_band

# With fewer, the gaps between peptides rival the cut-off of Mass Deviance.
FEWEST_PEPTIDES = 50_000
MOST_LABELS = 3
CACHED_DIGESTS = 12


def load_reference(fasta: str | PathLike[str] | None, settings: Settings) -> MassReference:
    """Digests are kept in the user's cache folder, by the file's content and the settings."""
    label = labels.parse_label(settings.pairs.label) if settings.pairs.label else None
    protocol = digestion_protocol(settings, label)
    masses, summary = _digest(None if fasta is None else Path(fasta), protocol)
    if not len(masses):
        cause = f"{protocol.enzyme} makes no peptide of known mass from it"
        raise InputError(fasta or "quality.enzyme", cause, "Check the sequences and the enzyme")
    dense, warnings = masses, []
    if len(masses) < FEWEST_PEPTIDES and fasta is not None:
        dense = _digest(None, protocol)[0]
        warnings.append(
            f"{Path(fasta).name} gives only {len(masses):,} peptides, so those of any other "
            "protein will seem to have unlikely masses (a high Mass Deviance). If the sample holds "
            "more, give the whole proteome or no FASTA file."
        )
    shifts = {
        round(heavier - lighter, 5)
        for shift in (label.shifts(MOST_LABELS) if label else ())
        for lighter, heavier in combinations(shift.masses, 2)
    }
    summary |= {"peptides": len(masses), "label": label.name if label else None}
    return MassReference(
        masses, peptide_band(dense), tuple(sorted(shifts)), summary, tuple(warnings)
    )


def digestion_protocol(settings: Settings, label: labels.Label | None = None) -> Protocol:
    quality = settings.quality
    fixed = _modifications(quality.fixed_modifications, "fixed_modifications")
    variable = _modifications(quality.variable_modifications, "variable_modifications")
    protocol = Protocol(
        quality.enzyme,
        quality.missed_cleavages,
        fixed,
        variable,
        quality.max_variable_modifications,
    )
    if label is None:
        return protocol
    channels = []
    for state in range(len(label.channels)):
        by_site = {}
        for site in label.sites:
            # A label whose place is unknown is put once on every peptide.
            residues = site.residues.replace(labels.N_TERMINUS, N_TERMINUS) or N_TERMINUS
            # A bare mass difference, or a label in the residue, leaves its modifications on it.
            adds = label.metabolic or not site.tags[0].mass
            for residue in residues:
                kept = sum(mass for sites, mass in fixed if residue in sites) if adds else 0.0
                by_site[residue] = site.tags[state].mass + kept
        channels.append(by_site)
    return protocol._replace(channels=tuple(channels))


def _modifications(texts: tuple[str, ...], setting: str) -> tuple[Modification, ...]:
    try:
        return tuple(map(parse_modification, texts))
    except PeptideError as error:
        remedy = "Write it like Oxidation@M, Acetyl@Protein N-term or +79.9663@STY"
        raise InputError(f"quality.{setting}", str(error), remedy) from error


def _digest(fasta: Path | None, protocol: Protocol) -> tuple[Floats, dict[str, object]]:
    if fasta is not None and not fasta.is_file():
        raise InputError(fasta, "there is no such file", "Check its name and folder")
    content = file_digest(fasta) if fasta else None
    key = hashlib.sha256(repr((__version__, content, protocol)).encode()).hexdigest()
    name = f"{key[:32]}.npy"
    if (stored := _recall(name)) is None:
        proteins = read_fasta(fasta) if fasta else None
        sequences = proteins.sequences if proteins else random_proteome()
        counts = [len(sequences), proteins.decoys if proteins else 0]
        stored = np.concatenate([counts, digest_masses(sequences, protocol)])
        _keep(name, stored)
    return stored[2:], {
        "fasta": fasta.name if fasta else None,
        "sha256": content,
        "proteins": int(stored[0]),
        "decoys_left_out": int(stored[1]),
    }


def _recall(name: str) -> Floats | None:
    with suppress(OSError, ValueError, EOFError, RuntimeError):
        return np.asarray(np.load(cache_root() / "digests" / name), np.float64)
    return None


def _keep(name: str, values: Floats) -> None:
    """Where nothing can be written, every run digests anew."""
    with suppress(OSError, InputError, RuntimeError):
        folder = cache_root() / "digests"
        folder.mkdir(parents=True, exist_ok=True)
        by_age = sorted(folder.glob("*.npy"), key=lambda file: -file.stat().st_mtime)
        for old in by_age[CACHED_DIGESTS - 1 :]:
            old.unlink()
        np.save(buffer := io.BytesIO(), values)
        with write_whole(folder / name) as handle:
            handle.write(buffer.getvalue())
