"""Sensor maps, edge lists and YAML as people save them."""

import openpyxl
import pytest

from changedar_plugin.config.loading import load_settings
from changedar_plugin.errors import InputError
from changedar_plugin.grid.formats.topology import load_topology
from changedar_plugin.grid.network import Element, Grid
from changedar_plugin.grid.sensors import Sensor, load_sensors

ENDS = ("bus:0", "bus:7")
GRID = Grid(
    "grid.json",
    [
        *(Element("bus:0", "7"), Element("bus:7", "Süd"), Element("bus:8", "12")),
        *(Element("line:1", "Twin", ends=ENDS), Element("line:2", "Twin", ends=ENDS)),
        Element("trafo:3", "T1", ends=ENDS),
    ],
)
MAP = "tag,element,index,quantity,scale\nSüd 1,bus,7,vm_pu,\n007,trafo,3,i_hv_ka,0.001\n"
SENSORS = [Sensor("Süd 1", "bus:7", "vm_pu"), Sensor("007", "trafo:3", "i_hv_ka", scale=0.001)]
SAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "german excel": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "title and blanks": lambda text: (
        "North grid, 2026\n" + text.replace("\n", "\r\n,,\n")
    ).encode(),
    "comments": lambda text: text.replace("\n", "\n# checked, in March\n").encode(),
    "header case": lambda text: text.replace(text.split()[0], text.split()[0].title()).encode(),
    "padded": lambda text: text.replace(",", " , ").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("saving", SAVINGS)
def test_maps_and_edge_lists_mean_the_same_however_saved(saved, saving):
    assert load_sensors(saved(SAVINGS[saving](MAP)), GRID) == SENSORS
    grid = load_topology(saved(SAVINGS[saving]("source,target\nSüd,007\n007,7\n")))
    assert [element.ends for element in grid.elements if element.ends] == [
        ("node:Süd", "node:007"),
        ("node:007", "node:7"),
    ]


def test_the_map_is_the_sheet_that_has_its_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "tag"])
    sheet = book.create_sheet("Map")
    rows = [["North grid"], [], MAP.split()[0].split(","), ["Süd 1", "Bus", 7.0, "VM_PU"]]
    for row in [*rows, ["007", "trafo", "T1", "i_hv_ka", 0.001]]:
        sheet.append(row)
    book.save(path := tmp_path / "map.xlsx")
    assert load_sensors(path, GRID) == SENSORS
    sheet.append(["P9", "bus", 99, "vm_pu"])
    book.save(path)
    with pytest.raises(InputError, match='sheet "Map" row 6: tag "P9" is on bus 99'):
        load_sensors(path, GRID)


@pytest.mark.parametrize(
    ("cells", "element"),
    [
        *(("bus,SÜD,", "bus:7"), ("bus,,Su\u0308d", "bus:7"), ("Transformer,t1,", "trafo:3")),
        *(("bus,7,", "bus:7"), ("bus,,7", "bus:0"), ("bus,8,Süd", "bus:8"), ("line:2,,", "line:2")),
    ],
)
def test_an_element_is_given_by_index_or_by_name(saved, cells, element):
    path = saved(f"tag,element,index,name,quantity\nP1,{cells},level")
    assert load_sensors(path, GRID)[0].element == element


def test_further_columns_are_kept_and_unused_rows_left_out(saved):
    text = "tag,element,index,quantity,Held,Use,Field\n'007,bus,7,vm_pu,Yes,,'=U\nP2,,,,,no,\n"
    (sensor,) = load_sensors(saved(text), GRID)
    assert (sensor.tag, sensor.held, sensor.column("field")) == ("007", True, "=U")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("P1;line;twin;current", "but 2 have that name in grid.json. Give its index: 1, 2"),
        ("P1;bus;Sud;vm_pu", 'Did you mean "Süd"'),
        ("P1;bus;12;vm_pu", 'If that is its name, put it in a column "name"'),
        ("P1;bus;7;vm_pu;1.000", "could be a fraction or thousands. Write 1.0000 or 1000"),
        ("P1;bus;7;vm_pu;1;maybe", '"maybe" under held'),
    ],
)
def test_a_doubtful_row_is_explained(saved, row, message):
    with pytest.raises(InputError, match=f'line 2: tag "P1".*{message}'):
        load_sensors(saved(f"tag;element;index;quantity;scale;held\n{row}"), GRID)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_yaml_in_any_encoding_and_letter_case(saved, encoding):
    text = "Name: Süd\r\nREADINGS:\r\n  Day-First: Yes\r\n  layout: Field\r\n  where: {Site: Tag}"
    settings = load_settings(saved(text.encode(encoding)), ["Detection.Window=7"])
    readings = settings.readings
    assert (settings.name, settings.detection.window) == ("Süd", 7)
    assert (readings.day_first, readings.layout, readings.where) == (True, "field", {"Site": "Tag"})


def test_yaml_may_name_its_own_code_page_and_be_pasted_from_a_web_page(saved, caplog):
    text = "name:\xa0Щит\xa01\nreadings:\n\xa0\xa0encoding: cp1251"
    assert load_settings(saved(text.encode("cp1251"))).name == "Щит\xa01"
    assert not caplog.text


def test_merge_keys_give_way_to_a_sections_own(saved):
    text = """\
x-first: &first {measurement: a, field: a, tag_key: a}
x-second: &second {measurement: b, timezone: UTC}
readings:
  field: own
  <<: [*first, *second]
  tag_key:
"""
    found = load_settings(saved(text)).readings
    assert (found.measurement, found.field, found.timezone) == ("a", "own", "UTC")
    assert found.tag_key == "tag"


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "---\ndetection:\n  # window: 9\n---\n"])
def test_what_is_empty_takes_its_defaults(saved, text):
    assert load_settings(saved(text)).detection == load_settings(None).detection


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detection:\n\twindow: 5", "line 2: .*spaces, not tabs"),
        ('sensors: "C:\\maps\\a.csv"', "line 1: .*single quotes"),
        ("name: !include other.yaml", "line 1: YAML tags are not read"),
        ("name: a\n---\nname: b", "line 3: a second document"),
        ("name: a\nNAME: b", 'line 2: "name" is already set'),
        ("readings:\n  <<: text", 'line 2: "<<" takes a section'),
    ],
)
def test_a_slip_in_yaml_is_explained(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_settings(saved(text))
