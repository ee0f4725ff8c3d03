"""Makes the packaged tables: `python modification_tables.py unimod.xml psi-mod.obo.gz FOLDER`."""

import gzip
import re
import sys
from pathlib import Path

from lxml import etree

TERMINI = {"N-term": "n", "C-term": "c"}


def unimod_rows(path):
    """Accession, name, mass and sites. Substitutions get no site, so no mass is named as one."""
    for entry in etree.parse(str(path)).iter("{*}mod"):
        sites = {
            TERMINI.get(site.get("site"), site.get("site"))
            for site in entry.iter("{*}specificity")
            if site.get("classification") != "AA substitution"
        }
        mass = entry.find("{*}delta").get("mono_mass")
        yield entry.get("record_id"), entry.get("title"), mass, "".join(sorted(sites))


def psi_mod_rows(path):
    for term in gzip.decompress(Path(path).read_bytes()).decode().split("[Term]")[1:]:
        if mass := re.search(r'DiffMono: "(-?[\d.]+)"', term):
            yield str(int(re.search(r"id: MOD:(\d+)", term)[1])), mass[1]


def write(path, header, rows):
    lines = [header, *sorted(rows, key=lambda row: int(row[0]))]
    path.write_bytes("".join("\t".join(line) + "\n" for line in lines).encode())


if __name__ == "__main__":
    unimod, psi_mod, folder = map(Path, sys.argv[1:])
    write(folder / "modifications.tsv", ("unimod", "name", "mass", "sites"), unimod_rows(unimod))
    write(folder / "psi_mod_masses.tsv", ("mod", "mass"), psi_mod_rows(psi_mod))
