"""What is read from the names of files, with no pixel involved."""

import re
from itertools import product
from pathlib import Path

import pytest

from morphchain.files import wells
from morphchain.files.plates.layouts import layout_of

GUID = "836B5662-3526-47FE-A453-0D1775E08D17"
LEICA = "image--L00--S00--U02--V01--J20--E00--O00--X03--Y04--T05--Z06--C01.ome.tif"


def read(names, stack="auto"):
    return layout_of({Path("/data", name).absolute(): name for name in names.split("|")}, stack)


def places(layout):
    return " ".join(":".join(each.place[:3]).strip(":") for each in layout.addresses.values())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("exp_B02_s1_w2.TIF", "exp B02 1 - - w2"),
        (f"my_exp_B02_s12_w1{GUID}.tif", "my_exp B02 12 - - w1"),
        (f"exp_B02_s12{GUID}.tif", "exp B02 12 - - -"),
        ("TimePoint_4/ZStep_3/exp_b02_w2.TIF", "exp B02 - 4 3 w2"),
        ("TimePoint_4/9987_B02.TIF", "9987 B02 - 4 - -"),
        ("r02c03f01p04-ch1sk5fk1fl1.tiff", "- B03 01 5 04 ch1"),
        ("r16c24f101p01-ch02t03.tiff", "- P24 101 03 01 ch02"),
        ("x_B03_T0002F001L01A01Z04C01.tif", "x B03 001 0002 04 C01"),
        ("x_A01.a1_T0001F001L01A01Z01C01.tif", "x A01.a1 001 0001 01 C01"),
        ("W0262F0001T0001Z000C2.tif", "- W0262 0001 0001 000 C2"),
        ("B7_01_1_3_DAPI_001.tif", "- B07 3 001 - DAPI"),
        ("A8ROI1_02_1_1_Bright Field_High Contrast_002.tif", "- A08 ROI1-1 002 - Bright.*"),
        ("A8_02_1_1Z3_DAPI_001.tif", "- A08 1 001 3 DAPI"),
        ("A - 8(fld 1 wv UV - DAPI).tif", "- A08 1 - - UV - DAPI"),
        ("P - 24(fld 02 wv Red - Cy5 z 3 time 2 - 2636ms).tif", "- P24 02 2 3 Red - Cy5"),
        ("A - 1(fld 1 wv UV - DAPI - time 1 - 1000 ms).tif", "- A01 1 1 - UV - DAPI"),
        ("Green_VID7_B2_1_00d04h00m.tif", "VID7 B02 1 00d04h00m - Green"),
        ("B16_F02_s1_w1.TIF", "B16 F02 1 - - w1"),
        ("B2--W00014--P00001--Z00000--T00003--Alexa 488.tif", "- B02 00001 00003 00000 Alexa 488"),
        ("--W00002--P00001--Z00000--T00000--dapi.tif", "- W00002 00001 00000 00000 dapi"),
        ("AS_09125_0501_D03f00d1.TIF", "AS_09125_0501 D03 00 - - d1"),
        ("runi3t002A01f01d2.TIF", "run A01 01 002 - d2"),
        ("scan_Plate_R_p02_z01_0_B03f01d0.TIF", "scan_Plate B03 01 02 01 d0"),
        ("VID7_B2_1_00d04h00m.tif", "VID7 B02 1 00d04h00m - -"),
        ("Green/VID7_B2_1_2024y03m01d_09h00m.tif", "VID7 B02 1 2024y03m01d_09h00m - Green"),
        (f"slide--S00/chamber--U02--V01/field--X03--Y04/{LEICA}", "S00 B03 X03-Y04 00-05 06 C01"),
    ],
)
def test_an_instruments_name(name, expected):
    (found,) = read(name).addresses.values()
    parts = [*found.place[:3], found.time, found.plane, found.spelling]
    assert re.fullmatch(expected, " ".join(part or "-" for part in parts))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("A01.tif|H12.tif", "A01 H12"),
        ("A01/f.tif|AF48/f.tif", "A01 AF48"),
        ("WellB2_Seq0.nd2|WellC3_Seq1.nd2", "B02 C03"),
        ("Channel 2-01-A-01-00.tif|Channel 2-12-A-12-00.tif", "A01:00 A12:00"),
        ("x_A01.tif|x_A02.tif|y_A01.tif|y_A02.tif", "x:A01 x:A02 y:A01 y:A02"),
        ("x_A01.tif|x_A02.tif|y_A01.tif", "x:A01 x:A02 y:A01"),
        ("001_A01.tif|002_A01.tif|003_A02.tif", "A01 A01 A02"),
        ("A01_plate1.tif|A01_plate2.tif|A02_plate1.tif", "plate1:A01 plate2:A01 plate1:A02"),
        ("P01_B05_s1.tif|P02_B05_s1.tif|P01_B06_s1.tif", "P01:B05:1 P02:B05:1 P01:B06:1"),
        ("x_A01_s1.tif|y_A01_s1.tif", "x:A01:1 y:A01:1"),
        ("x_B02_s12_w1.tif|x_B03_s13_w1.tif", "x:B02:12 x:B03:13"),
        ("P01_B05.tif|P01_B06.tif", "B05 B06"),
        ("P01/B05.tif|P02/B05.tif|P01/B06.tif", "P01:B05 P02:B05 P01:B06"),
        ("B2_F01.tif|B3_F01.tif", "B02:01 B03:01"),
        ("B2_F01.tif|B2_F02.tif|B3_F01.tif", "B02:01 B02:02 B03:01"),
        ("B02_F01_s1.tif|B02_F02_s1.tif|B03_F01_s1.tif", "B02:01 B02:02 B03:01"),
        ("x_b02.tif|x_b03.tif|x_c4.tif", "B02 B03 C04"),
        ("T47D_B02.tif|T47D_B03.tif", "B02 B03"),
        ("B16_C02.tif|B16_C03.tif", "C02 C03"),
        ("B16_a01.tif|B16_a02.tif", "A01 A02"),
        ("HeLa_A01.tif|B16_A02.tif|T47D_A03.tif", "A01 A02 A03"),
        ("site1/B02.tif|site2/B02.tif|site1/B03.tif", "B02:1 B02:2 B03:1"),
        ("p/B02/site1/a.tif|p/B02/site2/a.tif|p/B03/site1/a.tif", "p:B02:1 p:B02:2 p:B03:1"),
        ("B02/1/B02.tif|B02/2/B02.tif|B03/1/B03.tif", "B02:1 B02:2 B03:1"),
        ("B2-Site_0/a.tif|B2-Site_1/a.tif|B3-Site_0/a.tif", "B02:0 B02:1 B03:0"),
        ("s1/x_B02_s1_w1.tif|s2/x_B02_s2_w1.tif", "x:B02:1 x:B02:2"),
        ("day1/B02.tif|day2/B02.tif|day2/B03.tif", "day1:B02 day2:B02 day2:B03"),
        ("A1_01_1_1_DAPI_001.tif|A1_02_1_1_DAPI_001.tif", "run 01:A01:1 run 02:A01:1"),
        ("Plate1_B02_s1_w1.TIF|Plate2_B02_s2_w1.TIF", "Plate1:B02:1 Plate2:B02:2"),
        ("B02/day1/B02_s1_w1.tif|B02/day2/B02_s1_w1.tif", "day1:B02:1 day2:B02:1"),
        ("b2_s1_w1.tif|b3_s1_w1.tif", "B02:1 B03:1"),
        ("MCF7_p12_F02.tif|MCF7_p12_F03.tif", "F02 F03"),
        ("A01_a.tif|A01_b.tif|A02_left.tif|A02_right.tif", "A01 A01 A02 A02"),
        ("A01_img1.tif|A01_img2.tif|A02_img3.tif", "A01 A01 A02"),
        ("A01_s1.lif/one #0.series|A01_s1.lif/two #1.series|A02.lif", "A01:1 A01:1 A02"),
        (
            "B2_01_1_1_DAPI_001.tif|B2_best.tif|B3_best.tif",
            "B02:1 other files:B02 B03",
        ),
        ("07fb37aafa.tif|0ea221716c.tif|cells_01.tif|IMG0001.tif", ""),
        ("film_T01.tif|film_T02.tif", ""),
        ("img_404.tif|img_405.tif|img_488.tif", ""),
        ("WT_1.tif|GFP_1.tif|nuclei.tif|blobs.tif", ""),
    ],
)
def test_names_that_leave_no_doubt(names, expected):
    layout = read(names)
    assert (places(layout), layout.remark, layout.stacks) == (expected, "", [])


def test_two_candidates_for_the_well_are_not_guessed_between():
    names = "P01_B05.tif|P01_B06.tif|P02_B05.tif"
    layout = read(names)
    assert not layout.addresses
    assert "may be P01 or B05" in layout.remark
    first, second = re.findall('--stack "(.*?)"', layout.remark)
    assert places(read(names, first)) == "P01 P01 P02"
    assert places(read(names, second)) == "P01:B05 P01:B06 P02:B05"


def test_plates_of_one_well_are_not_taken_for_the_row_p():
    assert "may be P01 or B05" in read("P01_B05.tif|P02_B05.tif").remark


def test_a_single_well_says_why_it_gives_no_table():
    assert "all names hold the same, B02" in read("B02_F01.tif|B02_F02.tif").remark
    assert places(read("B02_F01.tif|B02_F02.tif", "{well}_F{site}.tif")) == "B02:01 B02:02"


@pytest.mark.parametrize(
    ("template", "values", "axis"),
    [
        ("A0{field}_{}.tif", "DAPI Ki67", "C"),
        ("A0{field}_{}.tif", "GFP RFP", "C"),
        ("A0{field}_C{}.tif", "1 2", "C"),
        ("A0{field}_f1_{}.tif", "405 488", "C"),
        ("A0{field}_F01_w{}.tif", "1 2", "C"),
        ("{}/A0{field}.tif", "DAPI GFP", "C"),
        ("Channel{}-A0{field}.tif", "1 2", "C"),
        ("Channel {}-0{field}-A-0{field}-00.tif", "1 2", "C"),
        ("C{}-image{field}.tif", "1 2", "C"),
        ("my_long_name_{field}_{}.png", "Hoechst actin", "C"),
        ("{field}-162hr{}2.tif", "h2ax hoe", "C"),
        ("exp_w{}_s{field}.TIF", "1DAPI 2Trans", "C"),
        ("xy0{field}c{}.tif", "1 2 3", "C"),
        ("Series00{field}_z{}_ch00.tif", "00 01 02", "Z"),
        ("B0{field}/slice_{}.tif", "1 2", "Z"),
        ("B0{field}_{}.tif", "EdU Ki67", "C"),
        ("B0{field}_{}.tif", "Alexa488 Hoechst33342", "C"),
        ("B0{field}_{}nm.tif", "405 488", "C"),
        ("B0{field}_f1_d{}.tif", "0 1", "C"),
        ("B0{field}/{}/B0{field}_s1.tif", "DAPI GFP", "C"),
        ("{}_B0{field}_s1.tif", "DAPI GFP", "C"),
        ("B0{field}/z{}/B0{field}_s1.tif", "1 2 3", "Z"),
        ("B0{field}/day{}/B0{field}_s1.tif", "1 2", "T"),
        ("B0{field}_day{}.tif", "1 3 7", "T"),
        ("B0{field}_{}.tif", "30min 2h 1d", "T"),
        ("B0{field}-{}.tif", "2024-03-01 2024-03-02", "T"),
    ],
)
def test_names_that_repeat_a_field_get_a_pattern_that_joins_them(template, values, axis):
    names = "|".join(template.format(v, field=field) for field in "12" for v in values.split())
    layout = read(names)
    assert layout.repeated
    (pattern,) = re.findall('--stack "(.*?)"', layout.remark)
    stacks = read(names, pattern).stacks
    assert [stack.values for stack in stacks] == [((axis, tuple(values.split())),)] * 2
    assert not any(stack.problem for stack in stacks)
    assert not read(names, "none").repeated


@pytest.mark.parametrize(
    "pair",
    [
        "B0{}_Hoechst 33342.tif|B0{}_GFP.tif",
        "WellB0{}_ChannelDAPI_Seq0000.tif|WellB0{}_ChannelGFP_Seq0001.tif",
        "B0{0}_DAPI_{0}17.tif|B0{0}_GFP_{0}18.tif",
        "B0{}_1_DAPI.tif|B0{}_2_GFP.tif",
        "B0{}_DAPI_100ms.tif|B0{}_GFP_250ms.tif",
        "A_0{}_fld1_wv_UV_DAPI.tif|A_0{}_fld1_wv_Blue_FITC.tif",
        "B0{}-before.tif|B0{}-after.tif",
        "B0{}_DAPI.tif|B0{}_GFP.tif|B0{}_DAPI_thumb.tif",
    ],
)
def test_files_of_a_well_that_differ_in_any_word_are_not_added_up(pair):
    names = "|".join(name.format(well) for well in "23" for name in pair.split("|"))
    layout = read(names)
    assert layout.repeated
    (pattern,) = re.findall('--stack "(.*?)"', layout.remark)
    stacks = read(names, pattern).stacks
    assert [(len(stack.files), stack.problem) for stack in stacks] == [(2, None)] * 2


@pytest.mark.parametrize("plates", ["plate1 plate2", "treated control"])
def test_a_suggested_pattern_keeps_plates_apart(plates):
    parts = product(["B02", "B03"], plates.split(), ["DAPI", "GFP"])
    names = "|".join("_".join(each) + ".tif" for each in parts)
    (pattern,) = re.findall('--stack "(.*?)"', read(names).remark)
    assert pattern == "{well}_{plate}_{C}.tif"


def test_micro_managers_last_number_is_the_plane():
    parts = product(["B2-Site_0/img_000", "B3-Site_0/img_000"], ["DAPI", "GFP"], ["000", "001"])
    names = "|".join("_".join(each) + ".tif" for each in parts)
    assert '/img_000_{C}_{Z}.tif"' in read(names).remark


def test_unknown_channels_are_joined_along_with_known_planes():
    parts = product(["B02", "B03"], ["Ki67", "EdU"], ["z1", "z2"])
    names = "|".join("_".join(each) + ".tif" for each in parts)
    assert '--stack "{well}_{C}_z{Z}.tif"' in read(names).remark


@pytest.mark.parametrize(
    ("names", "glob"),
    [
        ("A01.tif|A01_cp_masks.png|A02.tif", "*_cp_masks.*"),
        ("A01_s1.tif|A01_s1_cp_masks.tif|A02_s1.tif", "*_cp_masks.*"),
        ("A01.tif|A01_Simple Segmentation.tif|A02.tif", "*_Simple Segmentation.*"),
        ("A01.png|A01.tif|A02.tif", "*.png"),
    ],
)
def test_masks_beside_their_images_are_no_further_fields(names, glob):
    layout = read(names)
    assert layout.repeated
    assert f'--exclude "{glob}"' in layout.remark


def test_each_read_of_a_cytation_numbers_its_own_channels():
    files = "B2_01_1_1_DAPI", "B2_01_2_1_GFP", "B3_02_1_1_GFP", "B3_02_2_1_DAPI"
    stacks = read("|".join(f"{file}_001.tif" for file in files)).stacks
    assert [stack.spellings for stack in stacks] == [("DAPI", "GFP"), ("GFP", "DAPI")]


def test_a_field_with_fewer_planes_gets_a_note():
    files = "c02f01p01", "c02f01p02", "c02f01p03", "c03f01p01", "c03f01p02"
    stacks = read("|".join(f"r02{file}-ch1sk1fk1fl1.tiff" for file in files)).stacks
    assert ["fewer planes" in str(stack.notes) for stack in stacks] == [False, True]


@pytest.mark.parametrize(
    ("kept", "copies"),
    [
        ("A01.tif|A02.tif", "A01_thumb.tif"),
        ("cells.tif", "cells-Thumbnail.png"),
        (f"x_B02_s1_w1{GUID}.tif", f"x_B02_s1_w1_thumb{GUID}.tif|x_B02_s1_w1_Thumb.TIF"),
        ("ZStep_1/x_B02_w1.TIF|ZStep_2/x_B02_w1.TIF", "ZStep_0/x_B02_w1.TIF|x_B02_w1.TIF"),
        ("scan_R_p00_0_A01f00d0.TIF", "scan_D_p00_0_A01f00d0.TIF|scan_M_p00_0_A01f00.TIF"),
        ("B2_01_1_1_DAPI_001.tif", "B2_01_1_1_DAPI_001_cp_masks.tif"),
        ("x_A01f00d0.TIF", "x_A01f00o1.TIF"),
        ("x_B02_s1_w1_thumb.TIF", ""),
    ],
)
def test_what_is_made_from_other_files_is_passed_over(kept, copies):
    layout = read(f"{kept}|{copies}".strip("|"))
    assert [path.name for path in layout.copies] == [Path(n).name for n in copies.split("|") if n]


def test_a_pattern_finds_the_well_in_a_name_with_more_underscores():
    names = "my_plate_B02_w1.tif|my_plate_B02_w2.tif"
    (stack,) = read(names, "{plate}_{well}_w{C}.tif").stacks
    assert (stack.address.place[:2], stack.spellings) == (("my_plate", "B02"), ("w1", "w2"))


@pytest.mark.parametrize(
    ("name", "position"),
    [
        ("b3", (1, 2)),
        ("A - 12", (0, 11)),
        ("r16c24", (15, 23)),
        ("H12.d4", (31, 47)),
        ("A49", None),
    ],
)
def test_where_a_well_lies(name, position):
    assert wells.position_of(name) == position
