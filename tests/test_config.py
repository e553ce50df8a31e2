import codecs
from pathlib import Path

import pytest

from magwatch.config import HttpConfig, MqttConfig, SensorConfig, StorageConfig, load_config
from magwatch_adapters.errors import InputError

CLEAN = """\
[mqtt]
host = "127.0.0.1"

[[sensors]]
id = "tail"
label = "Dérive"
kind = "scalar"
speed_mps = 92.5
range_m = [150, 900]
source = { type = "serial", port = "/dev/ttyUSB0", baud = 9600, format = "g882" }
"""
SENSOR = CLEAN[CLEAN.index("[[sensors]]") :]


def load(folder, content):
    path = folder / "site.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(path)


def test_defaults_stay_on_loopback_and_beside_the_config(tmp_path):
    config = load(tmp_path, SENSOR)
    assert (config.mqtt, config.http.host, config.http.port) == (None, "127.0.0.1", 9464)
    assert config.storage.dir == tmp_path / "state"


def test_relative_paths_start_from_the_config(tmp_path):
    source = 'reference = { type = "file", path = "base/day.csv" }\n'
    config = load(tmp_path, f'{CLEAN}{source}[storage]\ndir = "kept"\n')
    assert config.storage.dir == tmp_path / "kept"
    assert config.sensors[0].reference.path == tmp_path / "base" / "day.csv"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("[mqtt]", "[MQTT]").replace("host", "Host").replace("sensors", "Sensors"),
        CLEAN.replace("scalar", "Scalar").replace("g882", "G882").replace("range_m", "Range_M"),
        CLEAN.replace('type = "serial"', 'Type = "Serial"').replace("baud", "BAUD"),
    ],
    ids=["bom", "utf-16", "code page", "crlf", "tables", "choices", "source"],
)
def test_config_as_people_save_it_equals_the_clean_one(tmp_path, saved):
    assert load(tmp_path, saved) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("range_m", "range", "sensors[0].range: unknown key; did you mean range_m?"),
        ("baud", "buad", "sensors[0].source.buad: unknown key; did you mean baud?"),
        ("[mqtt]", "[mqt]", "mqt: unknown key; did you mean mqtt?"),
        ("range_m = [150, 900]", "", "sensors[0].range_m: is required"),
        ("[150, 900]", "[900, 150]", "sensors[0]: range_m must list the nearer distance first"),
        ("[150, 900]", "[150]", "sensors[0].range_m[1]: is required"),
        ("[150, 900]", "900", "sensors[0].range_m: should be a list"),
        ("92.5", "-3", "sensors[0].speed_mps: should be greater than 0, not -3"),
        ("92.5", "nan", "sensors[0].speed_mps: should be a finite number"),
        ("92.5", '"fast"', "sensors[0].speed_mps: should be a valid number"),
        ("92.5", "92,5", "line 8, column 15); write decimals with a point"),
        ("kind =", "kind\u00a0=", "no-break"),
        ("[mqtt]", "```toml\n[mqtt]", "remove the ``` lines"),
        ('"scalar"', "scalar", "put text in quotes"),
        ('"scalar"', "“scalar”", "use straight quotes"),
        ('"scalar"', '"quantum"', "sensors[0].kind: should be 'scalar', 'triaxial'"),
        ('"serial"', '"usb"', "sensors[0].source: 'type' should be one of 'serial', 'tcp'"),
        ('type = "serial", ', "", "sensors[0].source: needs the key 'type'"),
        ('port = "/dev/ttyUSB0", ', "", "sensors[0].source.port: is required"),
        ('"tail"', '"a/b"', "sensors[0].id: should match"),
        ("[[sensors]]", "[sensors]", "each sensor starts with [[sensors]]"),
        ("[mqtt]", '[mqtt]\nprefix = "a/#"', "mqtt.prefix: must be the start of a topic"),
        ("[mqtt]", SENSOR + "[mqtt]", "sensors[1].id: two sensors are called tail"),
        ("kind", 'navigation = { type = "udp", format = "nmea" }\nkind', "navigation.port: is req"),
        ("kind", 'compensation = "lost.json"\nkind', "lost.json: No such file"),
        ("kind", 'compensation = "site.toml"\nkind', "site.toml: not valid JSON"),
        (SENSOR, "", "sensors: is required"),
    ],
)
def test_bad_config_gives_one_line_with_file_key_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError) as raised:
        load(tmp_path, CLEAN.replace(old, new))
    text = str(raised.value)
    assert text.startswith(f"{tmp_path / 'site.toml'}: ")
    assert message in text
    assert "\n" not in text


@pytest.mark.parametrize("line", ['password = "hunter2"', "password = hunter2"])
def test_password_in_the_config_is_refused_and_not_repeated(tmp_path, line):
    with pytest.raises(InputError) as raised:
        load(tmp_path, CLEAN.replace("[mqtt]", f"[mqtt]\n{line}"))
    assert "hunter2" not in str(raised.value)


def test_text_in_a_guessed_code_page_gets_a_warning(tmp_path, caplog):
    load(tmp_path, CLEAN.replace("Dérive", "Хвост").encode("cp1251"))
    assert "save it as UTF-8" in caplog.text


def test_mqtt_source_without_a_broker_is_refused(tmp_path):
    sensor = '[[sensors]]\nrange_m = [1, 2]\nsource = { type = "mqtt", topic = "t" }'
    with pytest.raises(InputError, match=r"needs an \[mqtt\] table"):
        load(tmp_path, sensor)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_config(tmp_path / "absent.toml")


def test_every_key_is_documented():
    page = (Path(__file__).parents[1] / "docs" / "configuration.md").read_text("utf-8")
    tables = (SensorConfig, MqttConfig, HttpConfig, StorageConfig)
    assert [key for table in tables for key in table.model_fields if f"`{key}`" not in page] == []


def test_a_key_of_another_type_of_source_is_not_offered_as_its_own_correction(tmp_path):
    source = 'source = { type = "mqtt", host = "hub", port = 1883, topic = "a", format = "json" }'
    with pytest.raises(InputError, match=r"source\.host: unknown key$"):
        load(tmp_path, f"[[sensors]]\nrange_m = [5, 30]\n{source}\n")
