import pytest

from monitor.config import load_settings
from monitor.errors import OnsetdError


def test_the_environment_overrides_the_file_and_the_command_line_both(tmp_path, monkeypatch):
    (file := tmp_path / "c.toml").write_text(
        "Inventory = 's.xml'\n[mqtt]\nusername = 'a'\npassword = 'b'\nkeepalive_s = 1"
    )
    monkeypatch.setenv("ONSETD_MQTT__PASSWORD", "0123")
    monkeypatch.setenv("ONSETD_MQTT__KEEPALIVE_S", "2")
    settings = load_settings(file, assignments=["mqtt.keepalive_s=3"])
    assert (
        settings.mqtt.username,
        settings.mqtt.password.get_secret_value(),
        settings.mqtt.keepalive_s,
    ) == ("a", "0123", 3)
    assert settings.inventory == (str(tmp_path / "s.xml"),)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("trigger.treshold=3", "did you mean 'threshold'"),
        ("trigger.method=fast", "'spectral'"),
        ("clock", "section.key=value"),
        ("shard=3/2", "from 1 to N"),
    ],
)
def test_a_bad_setting_names_its_cause(assignment, words):
    with pytest.raises(OnsetdError, match=words):
        load_settings(assignments=[assignment])


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "[" + ".".join("a" * 5000) + "]", "a = " + "9" * 5000],
    ids=["lists", "tables", "number"],
)
def test_toml_beyond_what_can_be_read_is_named(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(OnsetdError, match=r"deep\.toml: not valid TOML"):
        load_settings(tmp_path / "deep.toml", {}, [])


def test_a_name_in_another_encoding_is_refused_but_a_comment_is_not(tmp_path):
    site = '[[alert]]\nname = "a"\n[[alert.site]]\nlatitude = 60\nlongitude = 10\nname = "{}"\n'
    (path := tmp_path / "onsetd.toml").write_bytes(site.format("Gjøvik").encode("cp1252"))
    with pytest.raises(OnsetdError, match="row 6: it is not UTF-8"):
        load_settings(path)
    for text, encoding in (
        ("# Gjøvik\n" + site.format("Gjovik"), "cp1252"),
        (site.format("Gjøvik"), "utf-16"),
    ):
        path.write_bytes(text.encode(encoding))
        assert f'"{load_settings(path).alert[0].site[0].name}"' in text
