"""Which files of a folder are spectra, and their names."""

from formats.spectra.spectrum_files import names

from isotrace.formats.spectra.maldi import list_spectra

ROWS = [(800.125, 27.0), (800.25, 1800.5), (800.375, -3.0), (800.5, 0.0)]
TEXT = "".join(f"{mz} {intensity}\n" for mz, intensity in ROWS)


def test_notes_are_left_out_and_damaged_spectra_keep_their_place(tmp_path):
    files = {
        "f1.txt": TEXT,
        "f2.txt": "",
        "f3.txt": "export failed",
        "f4.txt": TEXT,
        "f5 again.txt": "\0\0\0\0",
        "README.txt": "Spectra of 2 May",
        "notes.txt": "",
        "design.tsv": "run\tcondition\na\tb\n",
        "od.txt": "".join(f"{n}\t0.{n}\n" for n in range(1, 1441)),
        ".f6.txt": TEXT,
        "plate.png": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert names(tmp_path) == ["f1", "f2", "f3", "f4", "f5 again"]


def test_names_are_distinct_and_wells_are_read(tmp_path):
    for name in ("x_B07.txt", "x_B07.csv", "fraction12.txt"):
        (tmp_path / name).write_text(TEXT)
    listed = {source.name: source.well for source in list_spectra(tmp_path)}
    assert listed == {"fraction12": None, "x_B07.csv": "B7", "x_B07.txt": "B7"}
