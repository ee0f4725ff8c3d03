"""One search result, written as each program would write it. Masses come from pyteomics."""

from typing import NamedTuple

from pyteomics.mass import fast_mass

PROTON = 1.007276467
# Name: accession, mass, MaxQuant's short form, MetaMorpheus's name.
KNOWN = {
    "Carbamidomethyl": (4, 57.021464, "", "Common Fixed:Carbamidomethyl on C"),
    "Oxidation": (35, 15.994915, "(ox)", "Common Variable:Oxidation on M"),
    "Acetyl": (1, 42.010565, "(ac)", "Common Biological:Acetylation on X"),
    "Phospho": (21, 79.966331, "(Phospho (STY))", "Common Biological:Phosphorylation on S"),
}


class Match(NamedTuple):
    run: str
    sequence: str
    modifications: dict
    charge: int
    scan: int
    rt_s: float
    protein: str
    proforma: str

    @property
    def mass(self):
        return fast_mass(self.sequence) + sum(KNOWN[m][1] for m in self.modifications.values())

    @property
    def mz(self):
        return self.mass / self.charge + PROTON

    def spelled(self, tag, terminus="{}"):
        tags = {place: tag(name, place) for place, name in self.modifications.items()}
        body = "".join(r + tags.get(place, "") for place, r in enumerate(self.sequence, 1))
        return (terminus.format(tags[0]) if 0 in tags else "") + body


CAM = "Carbamidomethyl"
MATCHES = [
    Match("a", "LVNELTEFAK", {}, 2, 11, 600.0, "P1", "LVNELTEFAK"),
    Match("a", "YICDNQDTISSK", {3: CAM}, 2, 23, 720.0, "P1", f"YIC[{CAM}]DNQDTISSK"),
    Match("a", "AMESVK", {0: "Acetyl", 2: "Oxidation"}, 1, 35, 930.0, "P2",
          "[Acetyl]-AM[Oxidation]ESVK"),
    Match("b", "CCTSPEK", {1: CAM, 2: CAM, 4: "Phospho"}, 3, 11, 1260.0, "P3",
          f"C[{CAM}]C[{CAM}]TS[Phospho]PEK"),
    Match("b", "LVNELTEFAK", {}, 3, 47, 1500.0, "P1", "LVNELTEFAK"),
]  # fmt: skip


def tsv(rows):
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    return "".join("\t".join(map(str, line)) + "\n" for line in lines)


def _signed(name, _):
    return f"[{KNOWN[name][1]:+.4f}]"


def _each(match, form, separator=","):
    return separator.join(form(place, name) for place, name in match.modifications.items())


def plain(matches):
    return tsv([
        {"run": m.run, "peptide": m.spelled(lambda n, _: f"[UNIMOD:{KNOWN[n][0]}]", "{}-"),
         "charge": m.charge, "rt_s": m.rt_s, "protein": m.protein}
        for m in matches
    ])  # fmt: skip


def maxquant(matches):
    return tsv([
        {"Sequence": m.sequence, "Modified sequence": f"_{m.spelled(lambda n, _: KNOWN[n][2])}_",
         "Proteins": m.protein, "Type": "MULTI-MSMS", "Raw file": m.run, "Charge": m.charge,
         "m/z": f"{m.mz:.6f}", "Retention time": m.rt_s / 60, "PEP": 0.001,
         "MS/MS scan number": m.scan, "Reverse": "", "id": 0}
        for m in matches
    ])  # fmt: skip


def sage(matches):
    return tsv([
        {"peptide": m.spelled(_signed, "{}-"), "proteins": m.protein, "filename": f"{m.run}.mzML",
         "scannr": f"controllerType=0 controllerNumber=1 scan={m.scan}", "rank": 1, "label": 1,
         "expmass": f"{m.mass + 1.00335:.4f}", "calcmass": f"{m.mass:.4f}", "charge": m.charge,
         "rt": m.rt_s / 60, "sage_discriminant_score": 1.5, "spectrum_q": 0.001, "protein_q": 1}
        for m in matches
    ])  # fmt: skip


def fragpipe(matches):
    def assigned(m):
        def one(place, name):
            site = f"{place}{m.sequence[place - 1]}" if place else "N-term"
            return f"{site}({int(KNOWN[name][1] * 1e4) / 1e4})"

        return _each(m, one, ", ")

    return tsv([
        {"Spectrum": f"{m.run}.{m.scan:05}.{m.scan:05}.{m.charge}", "Peptide": m.sequence,
         "Charge": m.charge, "Retention": m.rt_s, "Calculated Peptide Mass": f"{m.mass:.4f}",
         "Probability": 0.999, "Assigned Modifications": assigned(m), "Protein": m.protein,
         "Is Unique": "true"}
        for m in matches
    ])  # fmt: skip


def _flashlfq_row(m):
    return {
        "File Name": f"{m.run}-calib", "Scan Retention Time": m.rt_s / 60,
        "Precursor Charge": f"{m.charge:.5f}", "Base Sequence": m.sequence,
        "Full Sequence": m.spelled(lambda n, _: f"[{KNOWN[n][3]}]"),
        "Protein Accession": m.protein, "Peptide Monoisotopic Mass": f"{m.mass:.5f}",
    }  # fmt: skip


def flashlfq(matches):
    return tsv([_flashlfq_row(m) for m in matches])


def metamorpheus(matches):
    more = {"Score": 12.1, "Decoy/Contaminant/Target": "T", "QValue": 0.0, "QValue Notch": 0.0}
    return tsv([_flashlfq_row(m) | {"Scan Number": m.scan} | more for m in matches])


def comet(matches):
    def listed(m):
        return _each(m, lambda p, n: f"{p or 1}_V_{KNOWN[n][1]:.6f}" + "_n" * (not p)) or "-"

    return tsv([
        {"file": f"C:\\data\\{m.run}.mzXML", "scan": m.scan, "num": 1, "charge": m.charge,
         "calc_neutral_mass": f"{m.mass:.6f}", "e-value": "1.0E-05", "plain_peptide": m.sequence,
         "protein": m.protein, "modifications": listed(m), "retention_time_sec": m.rt_s,
         "sp_rank": 1}
        for m in matches
    ])  # fmt: skip


def percolator(matches):
    def spelled(m):
        return m.spelled(lambda n, _: f"[{KNOWN[n][1]:.4f}]", "n{}")

    return tsv([
        {"PSMId": f"{m.run}.{m.scan}.{m.scan}.{m.charge}_1", "score": 2.0, "q-value": 0.001,
         "retentiontime": m.rt_s, "peptide": f"K.{spelled(m)}.A", "proteinIds": m.protein}
        for m in matches
    ])  # fmt: skip


def discoverer(matches):
    def listed(m):
        return _each(
            m, lambda p, n: f"{m.sequence[p - 1]}{p}({n})" if p else f"N-Term(Prot)({n})", "; "
        )

    def annotated(m):
        residues = enumerate(m.sequence, 1)
        return "".join(r.lower() if place in m.modifications else r for place, r in residues)

    return tsv([
        {"Confidence": "High", "PSM Ambiguity": "Unambiguous",
         "Annotated Sequence": f"[KR].{annotated(m)}.[-]", "Modifications": listed(m),
         "Protein Accessions": m.protein, "Charge": m.charge, "Rank": 1,
         "MH+ [Da]": f"{m.mass + PROTON + 0.001:.5f}", "Theo. MH+ [Da]": f"{m.mass + PROTON:.5f}",
         "RT [min]": m.rt_s / 60, "First Scan": m.scan, "Spectrum File": f"{m.run}.raw",
         "File ID": f"F{ord(m.run[0])}", "XCorr": 3.1, "Percolator q-Value": 0.001}
        for m in matches
    ])  # fmt: skip


def _runs(matches):
    return list(dict.fromkeys(m.run for m in matches))


def mztab(matches):
    runs = _runs(matches)
    head = "MTD\tmzTab-version\t1.0.0\n"
    head += "MTD\tpsm_search_engine_score[1]\t[MS, MS:1002354, PSM-level q-value, ]\n"
    head += "".join(
        f"MTD\tms_run[{n}]-location\tfile:///my%20data/{run}.mzML\n"
        for n, run in enumerate(runs, 1)
    )
    return head + tsv([
        {"PSH": "PSM", "sequence": m.sequence, "accession": m.protein,
         "search_engine_score[1]": 0.001,
         "modifications": _each(m, lambda p, n: f"{p}-UNIMOD:{KNOWN[n][0]}") or "null",
         "retention_time": m.rt_s, "charge": m.charge, "calc_mass_to_charge": f"{m.mz:.5f}",
         "spectra_ref": f"ms_run[{runs.index(m.run) + 1}]:scan={m.scan}", "pre": "K"}
        for m in matches
    ])  # fmt: skip


def mzidentml(matches):
    def modification(place, name):
        return (
            f'<Modification location="{place}" monoisotopicMassDelta="{KNOWN[name][1]}">'
            '<cvParam accession="MS:1001460" name="unknown modification"/></Modification>'
        )

    numbered = list(enumerate(matches))
    lines = [
        '<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.2"><SequenceCollection>',
        *(f'<DBSequence id="D{n}" accession="{m.protein}"/>' for n, m in numbered),
        *(f'<Peptide id="P{n}"><PeptideSequence>{m.sequence}</PeptideSequence>'
          f'{_each(m, modification, "")}</Peptide>' for n, m in numbered),
        *(f'<PeptideEvidence id="E{n}" peptide_ref="P{n}" dBSequence_ref="D{n}" isDecoy="false"/>'
          for n, _ in numbered),
        "</SequenceCollection><DataCollection><Inputs>",
        *(f'<SpectraData id="{run}" location="/data/{run}.mzML"/>' for run in _runs(matches)),
        "</Inputs><AnalysisData><SpectrumIdentificationList>",
        *(f'<SpectrumIdentificationResult spectraData_ref="{m.run}" spectrumID="scan={m.scan}">'
          f'<SpectrumIdentificationItem peptide_ref="P{n}" rank="1" chargeState="{m.charge}" '
          f'passThreshold="true" calculatedMassToCharge="{m.mz:.5f}">'
          f'<PeptideEvidenceRef peptideEvidence_ref="E{n}"/>'
          '<cvParam accession="MS:1002055" name="MS-GF:PepQValue" value="0.5"/>'
          '<cvParam accession="MS:1002054" name="MS-GF:QValue" value="0.001"/>'
          '</SpectrumIdentificationItem><cvParam accession="MS:1000016" name="scan start time" '
          f'value="{m.rt_s / 60}" unitAccession="UO:0000031"/></SpectrumIdentificationResult>'
          for n, m in numbered),
        "</SpectrumIdentificationList></AnalysisData></DataCollection></MzIdentML>",
    ]  # fmt: skip
    return "\n".join(lines)


def _whole_mass(match, place, name):
    residue = fast_mass(match.sequence[place - 1]) - 18.010565 if place else 1.007825
    return f"{residue + KNOWN[name][1]:.4f}"


def pepxml(matches):
    def query(m):
        masses = {p: _whole_mass(m, p, name) for p, name in m.modifications.items()}
        terminus = f' mod_nterm_mass="{masses.pop(0)}"' if 0 in masses else ""
        sites = "".join(
            f'<mod_aminoacid_mass position="{p}" mass="{v}"/>' for p, v in masses.items()
        )
        return (
            f'<spectrum_query start_scan="{m.scan}" assumed_charge="{m.charge}" '
            f'retention_time_sec="{m.rt_s}"><search_result><search_hit hit_rank="1" '
            f'peptide="{m.sequence}" protein="{m.protein} Its name" '
            f'calc_neutral_pep_mass="{m.mass:.4f}"><modification_info{terminus}>{sites}'
            '</modification_info><search_score name="expect" value="1e-5"/><analysis_result '
            'analysis="peptideprophet"><peptideprophet_result probability="0.999"/>'
            "</analysis_result></search_hit></search_result></spectrum_query>\n"
        )

    body = "".join(
        f'<msms_run_summary base_name="/data/{run}">'
        + "".join(query(m) for m in matches if m.run == run)
        + "</msms_run_summary>"
        for run in _runs(matches)
    )
    return f"<msms_pipeline_analysis>{body}</msms_pipeline_analysis>"


def idxml(matches):
    def spelled(m):
        return m.spelled(lambda n, p: f"[{_whole_mass(m, p, n)}]" if p == 2 else f"({n})", ".{}")

    runs, proteins = _runs(matches), dict.fromkeys(m.protein for m in matches)
    lines = [
        "<IdXML><IdentificationRun><ProteinIdentification>",
        *(f'<ProteinHit id="H{name}" accession="{name}"/>' for name in proteins),
        f'<UserParam name="spectra_data" value="[{", ".join(f"{run}.mzML" for run in runs)}]"/>',
        "</ProteinIdentification>",
        *(f'<PeptideIdentification score_type="q-value" higher_score_better="false" '
          f'MZ="{m.mz:.4f}" RT="{m.rt_s}" spectrum_reference="scan={m.scan}">'
          f'<PeptideHit score="0.001" sequence="{spelled(m)}" charge="{m.charge}" '
          f'protein_refs="H{m.protein}"/><UserParam name="id_merge_index" '
          f'value="{runs.index(m.run)}"/></PeptideIdentification>' for m in matches),
        "</IdentificationRun></IdXML>",
    ]  # fmt: skip
    return "\n".join(lines)


TABLES = [plain, maxquant, sage, fragpipe, metamorpheus, flashlfq, comet, percolator, mztab]
TABLES += [discoverer]
XML = [mzidentml, pepxml, idxml]


def saved(folder, text, name="ids.txt"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path
