import csv
import gzip
import json

import polars as pl
import pytest
from formats.identifications import search_results as written
from formats.identifications.search_results import MATCHES, TABLES, XML, saved, tsv

from isotrace.cli.info import info
from isotrace.core.errors import InputError
from isotrace.formats.identifications import reading
from isotrace.formats.identifications.matches import IdentificationFile, matches_of
from isotrace.formats.identifications.reading import is_identification_file, read_identifications
from isotrace.pipeline.identifications.loading import load_identifications

RUNS = {"a": None, "b": None}


def matches_in(folder, text):
    return read_identifications(saved(folder, text)).matches


@pytest.mark.parametrize("write", TABLES + XML)
def test_every_format_gives_the_same_table(write, tmp_path):
    path = saved(tmp_path, gzip.compress(write(MATCHES).encode()), "résultat.gz")
    table = load_identifications([path], RUNS).table
    assert is_identification_file(path)
    assert table.select("run", "peptide", "charge", "protein", "decoy").rows() == [
        (m.run, m.proforma, m.charge, m.protein, False) for m in MATCHES
    ]
    assert table["rt_s"].to_list() == pytest.approx([m.rt_s for m in MATCHES])
    assert table["mz"].to_list() == pytest.approx([m.mz for m in MATCHES], abs=1e-5)
    if write not in (written.plain, written.flashlfq):
        assert table["scan"].to_list() == [m.scan for m in MATCHES]


@pytest.mark.parametrize("kind", ["idXML", "mzid", "pep.xml"])
def test_what_openms_writes_is_read(kind, tmp_path):
    oms = pytest.importorskip("pyopenms")
    proteins, peptides = [], oms.PeptideIdentificationList()
    source = saved(tmp_path, "", "source.idXML")
    run = oms.ProteinIdentification()
    run.setIdentifier("search")
    run.setSearchEngine("Mascot")
    run.setPrimaryMSRunPath(["a.mzML"])
    proteins.append(run)
    for match in MATCHES:
        sequence = oms.AASequence.fromString(match.spelled(lambda name, _: f"({name})", ".{}"))
        hit = oms.PeptideHit()
        hit.setSequence(sequence)
        hit.setCharge(match.charge)
        found = oms.PeptideIdentification()
        found.setIdentifier("search")
        found.setHits([hit])
        found.setRT(match.rt_s)
        found.setMZ(match.mz)
        peptides.push_back(found)
    path = source.with_name(f"a.{kind}")
    writer = {"idXML": oms.IdXMLFile, "mzid": oms.MzIdentMLFile, "pep.xml": oms.PepXMLFile}[kind]
    writer().store(str(path), proteins, peptides)
    matches = read_identifications(path).matches.sort("rt_s")
    assert matches.select("peptide", "charge", "rt_s", "problem").rows() == [
        (m.proforma, m.charge, m.rt_s, None) for m in MATCHES
    ]


def test_a_typed_table_may_use_other_words(tmp_path):
    text = (
        "My search\n\nRaw File;Sequence;Z;RT (min);Precursor m/z\n"
        "a.raw;K.ACM(ox)K.L;2+;10,5;263,1143\n"
    )
    row = matches_in(tmp_path, text.encode("utf-16")).row(0, named=True)
    assert (row["peptide"], row["charge"]) == ("AC[Carbamidomethyl]M[Oxidation]K", 2)
    assert row["rt_s"] == 630


def test_modifications_in_a_column_of_their_own_are_not_ignored(tmp_path):
    with pytest.raises(InputError, match="M2 Oxidation"):
        matches_in(tmp_path, "sequence\tmodifications\tcharge\trt_s\nAMK\tM2 Oxidation\t2\t60\n")


def test_comet_names_its_run_above_the_header(tmp_path):
    rows = [line.split("\t", 1)[1] for line in written.comet(MATCHES[:2]).splitlines()]
    title = "CometVersion 2023.01 rev. 2\t/data/a\t01/02/2024, 10:55:36 AM\tdb.fasta\n"
    text = title + rows[0] + "\n" + "".join(f"{row}\t\n" for row in rows[1:])
    assert load_identifications([saved(tmp_path, text)], RUNS).table["run"].to_list() == ["a", "a"]


@pytest.mark.parametrize(
    ("write", "old", "new", "reason"),
    [
        (written.maxquant, "MULTI-MSMS", "MULTI-MATCH", "transferred"),
        (written.metamorpheus, "\tLVNELTEFAK\tP1", "\tLVNELTEFAK|LVNEITEFAK\tP1|P9", "several"),
        (written.sage, "scan=11\t1", "scan=11\t2", "better"),
        (written.comet, "\t11\t1\t", "\t11\t2\t", "better"),
        (written.pepxml, 'hit_rank="1"', 'hit_rank="2"', "better"),
        (written.pepxml, 'hit_rank="1"', 'hit_rank="1" is_rejected="1"', "rejected"),
        (written.mzidentml, 'rank="1"', 'rank="3"', "better"),
        (written.sage, f"{MATCHES[0].mass + 1.00335:.4f}", "1243.5932", "far from"),
        (written.fragpipe, "1162.6234", "1163.6074", "does not have the mass"),
        (written.plain, "LVNEL", "LVXEL", "no definite mass"),
        (written.plain, "\t2\t600", "\t\t600", "no charge"),
    ],
)
def test_a_row_that_cannot_be_used_says_why(write, old, new, reason, tmp_path):
    loaded = load_identifications([saved(tmp_path, write(MATCHES).replace(old, new, 1))], RUNS)
    assert loaded.table["peptide"].to_list() == [m.proforma for m in MATCHES[1:]]
    assert reason in loaded.dropped["reason"].item()


def test_flashlfq_transfers_are_not_identifications(tmp_path):
    row = {"File Name": "a", "Full Sequence": "AK", "Precursor Charge": 2}
    rows = [
        row | {"MS2 Retention Time": time, "Peak Detection Type": kind}
        for time, kind in ((10, "MSMS"), ("", "MBR"))
    ]
    problems = matches_in(tmp_path, tsv(rows))["problem"]
    assert problems[0] is None
    assert "transferred" in problems[1]


@pytest.mark.parametrize(("rival", "kept"), [("LVNEITEFAK", 1), ("VLNELTEFAK", 0)])
def test_equal_rivals_count_only_if_they_are_one_ion(rival, kept, tmp_path):
    text = written.comet([MATCHES[0], MATCHES[0]._replace(sequence=rival)])
    assert matches_in(tmp_path, text)["problem"].null_count() == kept


def evidence(rows):
    same = {"Sequence": "", "Raw file": "a", "Charge": 2, "Retention time": 10}
    return tsv([same | row for row in rows])


def mz_of(sequence, shift):
    return f"{MATCHES[0]._replace(sequence=sequence).mz + shift / 2:.5f}"


@pytest.mark.parametrize(
    ("shift", "expected"),
    [
        (0, "ACDK"),
        (45.987721, "AC[Methylthio]DK"),
        (57.021464 + 2 * 229.162932, "[TMT6plex]-AC[Carbamidomethyl]DK[TMT6plex]"),
        (2 * 32.056407, "[Dimethyl:2H(4)]-ACDK[Dimethyl:2H(4)]"),
        (236.157185, "AC[ICAT-C:13C(9)]DK"),
    ],
)
def test_maxquant_gets_the_fixed_modifications_that_its_masses_show(shift, expected, tmp_path):
    text = evidence([{"Modified sequence": "_ACDK_", "m/z": mz_of("ACDK", shift)}])
    assert matches_in(tmp_path, text).select("peptide", "problem").row(0) == (expected, None)


def test_maxquant_gets_the_label_that_was_sequenced(tmp_path):
    # The third precursor is an isotope too high, and would alone pass for another label.
    cases = [("ADK", 1, 4.0251), ("AEK", 1, 4.0251), ("AFK", 1, 6.0318), ("ADR", 2, 10.0083)]
    text = evidence(
        {"Modified sequence": f"_{sequence}_", "m/z": mz_of(sequence, 0)}
        | {"Labeling State": state, "MS/MS m/z": mz_of(sequence, shift)}
        for sequence, state, shift in cases
    )
    assert matches_in(tmp_path, text)["peptide"].to_list() == [
        *(f"{sequence}[Label:2H(4)]" for sequence in ("ADK", "AEK", "AFK")),
        "ADR[Label:13C(6)15N(4)]",
    ]


def test_an_engines_own_name_gets_the_mass_that_the_file_shows(tmp_path):
    rows = [("_AS(My tag (S))K_", "ASK", 123.4567), ("_CS(My tag (S))K_", "CSK", 180.4782)]
    text = evidence({"Modified sequence": a, "m/z": mz_of(b, shift)} for a, b, shift in rows)
    loaded = load_identifications([saved(tmp_path, text)], None)
    assert set(loaded.table["peptide"]) == {"AS[+123.4567]K", "C[Carbamidomethyl]S[+123.4567]K"}
    assert "My tag" in loaded.warnings[0]


def test_masses_that_nothing_explains_are_refused(tmp_path):
    text = evidence([{"Modified sequence": "_ACDK_", "m/z": mz_of("ACDK", 333.3)}])
    with pytest.raises(InputError, match=r"ACDK weighs 435\.1788 Da, not 768\.47"):
        load_identifications([saved(tmp_path, text)], None)


def test_mztab_rows_of_one_match_become_one(tmp_path):
    text = written.mztab([MATCHES[0], MATCHES[0]._replace(protein="P9")])
    loaded = load_identifications([saved(tmp_path, text)], None)
    assert (loaded.summary["psms"], loaded.table["protein"].item()) == (2, "P1;P9")


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ("6[MS,MS:1001876, modification probability, 0.8]|7[MS,MS:1001876, p, 0.2]-MOD:00696",
         "[Phospho]?LVNELTEFAK"),
        ("3-CHEMMOD:+O-NH,[MS, MS:1001524, fragment neutral loss, 63.998285]",
         "LVN[Deamidated]ELTEFAK"),
        ("0-CHEMMOD:42.0106,11-UNIMOD:2", "[Acetyl]-LVNELTEFAK-[Amidated]"),
    ],
)  # fmt: skip
def test_mztab_modifications_follow_its_specification(listed, expected, tmp_path):
    text = (
        written.mztab(MATCHES[:1]).replace("null", listed).replace(f"{MATCHES[0].mz:.5f}", "null")
    )
    assert matches_in(tmp_path, text)["peptide"].item() == expected


def test_pepxml_with_average_masses_and_unlisted_fixed_modifications(tmp_path):
    summary = (
        '<search_summary precursor_mass_type="average"><aminoacid_modification aminoacid="C" '
        'massdiff="57.0513" mass="160.1901" variable="N"/></search_summary><spectrum_query'
    )
    text = written.pepxml([MATCHES[1]._replace(modifications={})])
    matches = matches_in(tmp_path, text.replace("<spectrum_query", summary))
    assert matches.select("peptide", "problem").row(0) == (MATCHES[1].proforma, None)


def test_a_place_in_a_peak_list_is_not_a_place_in_the_run(tmp_path):
    text = written.mzidentml(MATCHES).replace("scan=", "index=").replace("MS:1000016", "other")
    assert read_identifications(saved(tmp_path, text)).lacks == []
    with pytest.raises(InputError, match="lacks retention times or scan numbers"):
        load_identifications([saved(tmp_path, text.replace(".mzML", ".mgf"))], RUNS)


def test_info_counts_before_any_filter_and_expands_wildcards(tmp_path, capsys):
    path = saved(tmp_path, written.sage(MATCHES).replace("0.001", "0.9"), "1.tsv")
    saved(tmp_path, written.pepxml(MATCHES[:2]), "2.xml")
    info([path], as_json=True)
    assert json.loads(capsys.readouterr().out)["psms"] == 5
    info([tmp_path / "*"], as_json=True)
    assert [facts["psms"] for facts in json.loads(capsys.readouterr().out)] == [5, 2]
    info([path])
    assert "600.0 s to 1500.0 s" in capsys.readouterr().out


def test_public_files_give_their_expected_values(shared_data):
    folder = shared_data / "formats" / "ids"
    with (folder / "expected.tsv").open(encoding="utf-8") as listing:
        expected = list(csv.DictReader(listing, delimiter="\t"))
    assert sum(bool(read_identifications(folder / row["file"]).lacks) for row in expected) == 5
    for row in expected:
        name = row["file"]
        file = read_identifications(folder / name)
        assert is_identification_file(folder / name), name
        assert file.psms == int(row["n_hits_or_rows"] or 0), name
        if not file.psms:
            continue
        first = file.matches.row(0, named=True)
        assert first["written"] == row["first_peptide"], name
        if row["first_charge"]:
            assert first["charge"] == int(row["first_charge"]), name
        if row["first_rt"]:
            seconds = float(row["first_rt"]) * (60 if "minute" in row["first_rt_unit"] else 1)
            assert first["rt_s"] == pytest.approx(seconds), name
        if row["n_spectra_with_hits"]:
            assert file.matches["spectrum"].n_unique() == int(row["n_spectra_with_hits"]), name


def test_public_evidence_tables(shared_data):
    yeast = load_identifications([shared_data / "tables/yeast-six-runs/evidence.txt.gz"], None)
    assert list(yeast.summary["dropped"].values()) == [2114]
    assert yeast.table["run"].n_unique() == 6
    assert not yeast.table["peptide"].str.contains(r"[A-Z\]]C[A-Z]").any()
    used = yeast.rows.filter(yeast.rows["problem"].is_null())
    stated = used["calculated_mass"] / used["charge"] + written.PROTON
    assert (used["mz"] / stated - 1).abs().max() < 1e-8
    silac = load_identifications([shared_data / "tables/silac-evidence/*.gz"], None)
    assert len(silac.table) == 468
    assert "AAASHLVR[Label:13C(6)]" in silac.table["peptide"]
    assert silac.table["peptide"].str.contains("Label").sum() == 39


def test_metamorpheus_agrees_with_the_plain_table_made_from_it(shared_data):
    folder = shared_data / "lcms" / "yeast-slice"
    ours, theirs = (
        load_identifications([folder / name], None).table.sort("peptide", "charge", "rt_s")
        for name in ("Yeast_AllPSMs.psmtsv.gz", "ids.tsv")
    )
    assert len(ours) == 89
    assert ours.select("run", "peptide", "mz").equals(theirs.select("run", "peptide", "mz"))
    assert (ours["rt_s"] - theirs["rt_s"]).abs().max() < 0.01


def rows_of(tmp_path, text, *columns):
    path = tmp_path / "found.tsv"
    path.write_text(text.replace("~", "\t").replace("|", "\n") + "\n")
    return read_identifications(path).matches.select("peptide", *columns, "problem").rows()


def test_early_sage(tmp_path):
    text = "peptide~scannr~calcmass~charge~rt~hyperscore~q_value|AM(15.9949)K~5~364.178~2~9~30~0.5"
    assert rows_of(tmp_path, text, "q_value") == [("AM[Oxidation]K", 0.5, None)]


def test_comets_fixed_and_variable_masses_on_one_site(tmp_path):
    text = "scan~charge~plain_peptide~modifications|5~2~ACK~2_S_227.126991,2_V_9.030193,1_p_G"
    assert rows_of(tmp_path, text) == [("AC[ICAT-C:13C(9)]K", None)]


def test_unknown_names_are_learned_one_after_the_other(tmp_path):
    text = (
        "File Name~Full Sequence~Peptide Monoisotopic Mass~Scan Retention Time~Precursor Charge"
        "|a~AM[Mine:One of M]K~364.1780~9~2|a~AM[Mine:One of M]K[Mine:Two on K]~406.1886~9~2"
    )
    assert rows_of(tmp_path, text) == [("AM[Oxidation]K", None), ("AM[Oxidation]K[Acetyl]", None)]


def test_other_programs_headings_are_not_passed_over(tmp_path):
    text = "Source File~peptide~charge~Peptide Retention Time|a.raw~AMK~2~9"
    assert rows_of(tmp_path, text, "run", "rt_s") == [("AMK", "a.raw", 9.0, None)]
    with pytest.raises(InputError, match="column apart"):
        rows_of(tmp_path, "peptide~charge~retention_time~modification_info|AMK~2~9~2M(15.9949)")


def toy_matches(path, *_):
    written = pl.Series(["PEPTIDEK"])
    matches = matches_of(written, peptide=written, charge=pl.lit(2), rt_s=pl.lit(60.0))
    return IdentificationFile(getattr(path, "path", path), "toy", matches)


@pytest.mark.parametrize(
    ("reader", "content"),
    [
        (reading.ByRoot(toy_matches, "toyXML", "toy"), "<Toy><hit/></Toy>"),
        (reading.ByStart(toy_matches, r"^TOY \d"), "TOY 1\nhit\n"),
        (reading.ByHeadings(toy_matches, ("Toy", "Hit")), "Toy\tHit\n1\t2\n"),
    ],
)
def test_a_new_reader_needs_only_its_entry_in_the_list(tmp_path, monkeypatch, reader, content):
    path = tmp_path / "result"
    path.write_text(content)
    assert not reading.is_identification_file(path)
    monkeypatch.setattr(reading, "READERS", [*reading.READERS, reader])
    assert reading.is_identification_file(path)
    facts = reading.describe_identifications(path)
    assert (facts.format, facts.peptides, facts.min_rt_s) == ("toy", 1, 60.0)
