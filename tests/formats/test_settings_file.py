import gzip

import pytest

from isotrace import DetectSettings, InputError, MatchSettings, Settings, load_settings
from isotrace.formats.settings_file import parse_assignment, write_settings

TEXT = "# für Müller\n[detect]\nmax_charge = 12\nq_value = 0.05\ntolerance_ppm = 7\n"
EXPECTED = Settings(detect=DetectSettings(max_charge=12, q_value=0.05, tolerance_ppm=7.0))


@pytest.mark.parametrize("settings", [Settings(), Settings(match=MatchSettings(tolerance_s=9.5))])
def test_written_settings_load_unchanged(settings, tmp_path):
    write_settings(settings, tmp_path / "s.toml")
    assert load_settings(tmp_path / "s.toml") == settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_editor_may_save_the_file(encoding, line_end, tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_settings(tmp_path / "s.toml") == EXPECTED


def test_changes_overrule_the_file(tmp_path):
    (tmp_path / "s.toml").write_text(TEXT, "utf-8")
    changes = dict(map(parse_assignment, ["detect.tolerance_ppm=auto", "match.align = false"]))
    settings = load_settings(tmp_path / "s.toml", changes)
    assert (settings.detect.tolerance_ppm, settings.detect.max_charge) == (None, 12)
    assert not settings.match.align


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[detect]\nmax_chrage = 9", "Perhaps you meant detect.max_charge"),
        ("max_charge = 9", "Perhaps you meant detect.max_charge"),
        ("[detct]\nmax_charge = 9", "'detct.max_charge' is not a setting"),
        ("[detect]\nq_value = 5", "detect.q_value = 5 is not allowed"),
        ("[detect]\nq_value = nan", "detect.q_value = nan is not allowed"),
        ("[detect]\nmax_charge = true", "detect.max_charge = True is not allowed"),
        ("[detect]\nmin_charge = 9", "min_charge must not exceed max_charge"),
        ('[series]\norder_file = "C:\\Users\\a.csv"', "single quotes"),
        ("[detect]\nq_value = 0,05", "line 2.*decimal point"),
    ],
)
def test_a_mistake_is_named_with_its_file(text, words, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=f"s.toml: .*{words}"):
        load_settings(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-16", "cp1251"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_settings_as_they_are_pasted(tmp_path, encoding, pack):
    text = "```toml\r\n[series]\r\norder_file\u00a0= 'Порядок.csv'\r\n```\r\n"
    (tmp_path / "s.toml").write_bytes(pack(text.encode(encoding)))
    assert load_settings(tmp_path / "s.toml").series.order_file.endswith("Порядок.csv")


def test_a_charge_limit_is_firm_however_it_was_given(tmp_path):
    def firm(changes=None):
        return load_settings(path, changes).detect.charge_limit_is_firm

    write_settings(Settings(), path := tmp_path / "settings.toml")
    assert not firm() and firm({"detect.max_charge": 8})
    path.write_text(path.read_text().replace("\nmax_charge = 8", "\nmax_charge = 5"))
    assert firm()
    path.write_text("[detect]\nmax_charge = 8\n")  # As stored before charges were learned.
    write_settings(load_settings(path), path)
    assert firm()
