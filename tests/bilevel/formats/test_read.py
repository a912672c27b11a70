"""Reading MPS + AUX: each dialect, and each fault with its line."""

import bz2
import gzip
import lzma
import random
import re
import zipfile

import pytest

import bilevel as bl
from bilevel.formats.lines import LARGEST_FILE
from instance_files import AUX, MPS, SHOP, by_highs, described, numbers, saved

# Three items, worth 6, 5 and 3, of which the follower may take 1, 1 and 2 units, and three units in all.
ITEMS = """\
NAME items
ROWS
 N worth
 L room
COLUMNS
 a worth -6 room 1
 b worth -5 room 1
 c worth -3 room 1
RHS
 r room 3
BOUNDS
 UP s a 1
 UP s b 1
 UP s c 2
ENDATA
"""
INTERDICTION = "N 3\nM 4\nLC 3\nLC 4\nLC 5\nLR 1\nLR 2\nLR 3\nLR 4\nLO -6\nLO -5\nLO -3\nOS 1\nIC 3\nIC 1\nIC 2\nIB 3\n"


@pytest.fixture
def read(tmp_path):
    return lambda mps=MPS, aux=AUX["positions"]: bl.formats.read(saved(tmp_path, mps, aux))


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def test_an_instance_solves_to_its_optimum(read):
    model = read()
    result = bl.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-8))
    assert [model.x["fee"](), model.follower.y["made"](), model.follower.y["bought"]()] == pytest.approx([6, 5, 3])


@pytest.mark.parametrize("dialect", AUX)
def test_dialects(read, dialect):
    assert described(read(aux=AUX[dialect])) == SHOP


@pytest.mark.parametrize("aux", [AUX["positions"].replace("OS 1", "OS -1"), AUX["lists"] + "@OBJSENSE\nMAX\n"])
def test_a_follower_that_maximises(read, aux):
    assert described(read(aux=aux))["follower"] == ("max", {"made": 1, "bought": 4}, 0)


SAVINGS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1 comment": lambda text: f"* Hôtel\n{text}".encode("latin-1"),
    "Windows": lambda text: text.replace("\n", "\r\n"),
    "Windows twice": lambda text: text.replace("\n", "\r\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "flush left": lambda text: re.sub("(?m)^ +", "", text),
    "indented": lambda text: re.sub("(?m)^", "  ", text),
    "lower case": str.lower,
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ways_of_saving(read, saving):
    assert described(read(SAVINGS[saving](MPS), SAVINGS[saving](AUX["lists"]))) == SHOP


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rhs   ", "      "),
        ("bnd", "   "),
        ("rhs", "RHS"),
        ("plant     5", "plant     .5D+1  $ a remark"),
        (" G  need", " N  spare\n G  need"),
        ("ROWS\n", "OBJNAME\n loss\nROWS\n N  spare\n"),
        ("ROWS\n", "OBJSENSE\nMIN\nROWS\n"),
        ("ENDATA", " UP bnd made 1e30\n PL bnd bought\nENDATA"),
    ],
)
def test_other_spellings_of_the_same_program(read, old, new):
    assert described(read(MPS.replace(old, new))) == SHOP


def test_fixed_format_names_may_hold_blanks(read):
    model = read(
        MPS.replace("made ", "my ma").replace("plant", "a b c"),
        AUX["names"].replace("made", "my ma").replace("plant", "a b c"),
    )
    assert described(model)["rows"]["a b c"] == ("follower", None, {"my ma": 1}, 5)


@pytest.mark.parametrize("name", ["name", "follower", "total", "x[1,2]", "é", "7.5", "MARKER"])
def test_any_name_will_do(read, name):
    model = read(MPS.replace("made", name), AUX["lists"].replace("made", name))
    assert bl.solve(model).objective == pytest.approx(-8)
    assert model.follower.y[name].value == pytest.approx(5)


@pytest.mark.parametrize("sense", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n"])
def test_sense_and_constant_of_the_leader(read, sense):
    mps = changed(changed(MPS, "ROWS\n", f"{sense}ROWS\n"), "plant     5", "plant 5 loss 7")
    assert described(read(mps))["leader"] == ("max", {"made": 2, "fee": -3}, -7)


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("L", 2, (3, 5)),
        ("L", -2, (3, 5)),
        ("G", 2, (5, 7)),
        ("G", -2, (5, 7)),
        ("E", 2, (5, 7)),
        ("E", -2, (3, 5)),
        ("E", 0, (5, 5)),
        ("E", 1e30, (5, None)),
    ],
)
def test_ranges(read, kind, width, limits):
    mps = changed(changed(MPS, "L  plant", f"{kind}  plant"), "BOUNDS", f"RANGES\n r plant {width}\nBOUNDS")
    row = read(mps).follower.rows["plant"]
    assert (row.lb, row.ub) == limits


@pytest.mark.parametrize(
    ("marked", "bounds", "expected"),
    [
        (False, "LO -2", (-2, None, False)),
        (False, "UP -2", (None, -2, False)),
        (False, "UP -2,LO -3", (-3, -2, False)),
        (False, "UP 0", (0, 0, False)),
        (False, "FX 2.5", (2.5, 2.5, False)),
        (False, "FR", (None, None, False)),
        (False, "MI", (None, None, False)),
        (False, "MI,UP 4", (None, 4, False)),
        (False, "LO -Inf", (None, None, False)),
        (False, "BV", (0, 1, True)),
        (False, "BV 1.", (0, 1, True)),
        (False, "LI 2", (2, None, True)),
        (False, "UI 1e+30", (0, None, True)),
        (True, "", (0, 1, True)),
        (True, "LO 0", (0, None, True)),
        (True, "PL", (0, None, True)),
        (True, "UP 9", (0, 9, True)),
    ],
)
@pytest.mark.parametrize("name", ["bnd", ""])
def test_bounds(read, marked, bounds, expected, name):
    lines = "".join(f" {bound[:2]} {name} fee {bound[2:]}\n" for bound in bounds.split(",") if bound)
    mps = changed(MPS, " UP bnd       fee       6\n", lines)
    if marked:
        mps = changed(mps, "    fee ", " m 'MARKER' 'INTORG'\n    fee ")
        mps = changed(mps, "    bought", " m 'MARKER' 'INTEND'\n    bought")
    assert described(read(mps))["columns"] == {**SHOP["columns"], "fee": ("leader", *expected)}


@pytest.mark.parametrize(("kind", "least", "fee"), [("SC", 1, 0), ("SC", 3, 2.5), ("SI", 3, 3)])
def test_a_semicontinuous_column_is_zero_or_within_its_bounds(read, kind, least, fee):
    """The leader now wants the least fee, and the row `total` asks for 2.25 or more, or for nothing."""
    mps = changed(changed(MPS, "loss      -3", "loss      3"), " UP bnd", f" LO bnd fee 2.5\n {kind} bnd")
    mps = changed(changed(mps, "L  total", "G  total"), "total     11", f"total     {2.25 * (least > 1)}")
    model = read(mps)
    assert bl.solve(model).status == "optimal"
    assert model.x["fee"].value == pytest.approx(fee)


def test_empty_rows_and_unused_columns(read):
    mps = changed(changed(MPS, "COLUMNS", " L  void\nCOLUMNS"), "RHS\n", "    idle loss 0\nRHS\n")
    model = read(changed(mps, "ENDATA", " LI bnd idle 1.5\nENDATA"))
    assert (bl.solve(model).objective, model.x["idle"].value) == (pytest.approx(-8), 2)
    assert bl.solve(read(changed(mps, "plant     5", "plant 5 void -1"))).status == "infeasible"


@pytest.mark.parametrize(
    ("mps", "aux"),
    [
        (ITEMS, INTERDICTION),
        (ITEMS.replace("-", "").replace("ROWS", "OBJSENSE MAX\nROWS"), INTERDICTION),
        (ITEMS, "N 3 M 1 LC a LC b LC c LR room LO 6 LO 5 LO 3 OS -1 IC 3 IC 1 IC 2 IB 3"),
    ],
)
def test_interdiction(read, mps, aux):
    """The budget stops a, which leaves 5 + 2·3, or b and c, which leaves 6."""
    model = read(mps, aux)
    result = bl.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(6))
    assert {name: x.value for name, x in model.x.items()} == {"interdict_a": 0, "interdict_b": 1, "interdict_c": 1}


def test_names_that_are_numbers(read):
    mps = ITEMS.replace(" a ", " 1 ").replace(" b ", " 2 ").replace(" c ", " 3 ")
    assert list(read(mps, "N 1 M 1 LC 1 LR 0 LO 1 OS 1").follower.y) == ["2"]
    assert list(read(mps, "N 1 M 1 LC 1 LR room LO 1 OS 1").follower.y) == ["1"]
    with pytest.raises(bl.BilevelError, match="line 1: 1 is both a name and the position of '2'"):
        read(mps, "N 1 M 0 LC 1 LO 1 OS 1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BOUNDS", "BOUND", "line 16: 'BOUND' is not a section.*Is it 'BOUNDS'"),
        ("BOUNDS", "  RANGE\n r plant 1\nBOUNDS", "line 16: 'RANGE' is not a section"),
        ("ROWS", "OBJSENCE MAX\nROWS", "line 2: 'OBJSENCE' is not a section.*Is it 'OBJSENSE'"),
        ("ROWS", "OBJSENSE\n MAXI\nROWS", "line 3: 'MAXI' is not a sense"),
        ("ROWS", "OBJSENSE\nROWS", "line 3: 'ROWS' is not a sense"),
        ("ROWS", "OBJNAME need\nROWS", "line 2: 'need' is not an N row"),
        ("NAME", "*SENSE:Maximize\nNAME", "line 1: Only this comment says that the leader maximises"),
        ("ENDATA", "QUADOBJ\n fee fee 1\nENDATA", "line 18: The section QUADOBJ is not read"),
        ("ENDATA", "RHS\nENDATA", "line 18: RHS began at line 13"),
        ("ENDATA\n", "", "line 17: The file ends without ENDATA"),
        ("ENDATA\n", "ENDATA\n UP bnd made 1\n", "line 19: There is more after ENDATA"),
        (" G  need", " X  need", "line 5: 'X' is not a type of row"),
        (" L  plant", " L  need", "line 6: The row 'need' is declared twice"),
        ("plant     1", "plnt      1", "line 9: 'plnt' is not a row. Is it 'plant'"),
        ("plant     1", "plant", "line 9: An entry of COLUMNS .* has 2 fields"),
        ("made      plant", "ma de     plant", "line 9: An entry of COLUMNS .* has 4 fields"),
        ("made      plant", "made 2    plant", "line 9: An entry of COLUMNS .* has 4 fields"),
        ("plant     1", "need      1", "line 9: 'made' has a second coefficient"),
        ("plant     1", "plant     1,5", "line 9: '1,5' is not a number"),
        ("plant     1", "plant     1_0", "line 9: '1_0' is not a number"),
        ("plant     1", "plant     nan", "line 9: 'nan' is not a number"),
        ("plant     1", "plant     1e30", "line 9: '1e30' counts as infinite"),
        ("plant     1", "plant     \0", r"line 9: '\\x00' is not text"),
        ("plant     1", "plant 1" + "0" * 10_000, "line 9: It has more than 10,000 characters"),
        ("RHS", "    made total 1\nRHS", "line 13: The column 'made' began earlier"),
        ("RHS", " m 'MARKER' 'INTORG'\nRHS", "line 13: This 'INTORG' marker is never closed"),
        ("RHS", " m 'MARKER' 'INTROG'\nRHS", "line 13: The marker is 'INTROG'"),
        ("RHS", " m 'MARKR' 'INTORG'\nRHS", "line 13: .*MARKR.* is not a row"),
        ("rhs       plant", "two       plant", "line 15: 'two' is a second set of RHS"),
        ("plant     5", "need      5", "line 15: The row 'need' is in RHS at line 14 too"),
        ("plant     5", "plant     -1e30", "line 15: The row 'plant' must equal or pass an infinite bound"),
        ("BOUNDS", "RANGES\n r loss 1\nBOUNDS", "line 17: 'loss' is an N row"),
        (" UP", " UB", "line 17: 'UB' is not a type of bound"),
        ("fee       6", "fee", "line 17: The UP bound of 'fee' has no number"),
        ("fee       6", "fees      6", "line 17: 'fees' is not a column. Is it 'fee'"),
        ("ENDATA", " UP bnd fee 7\nENDATA", "line 18: 'fee' has the upper bound 6 already"),
        ("ENDATA", " LO bnd fee 7\nENDATA", "line 18: No value of 'fee' lies between 7 and 6"),
        ("ENDATA", " LI bnd made .2\n UI bnd made .8\nENDATA", "line 19: No value of 'made' lies between 0.2 and 0.8"),
        ("ENDATA", " SC bnd made 1e30\nENDATA", "line 18: 'made' is semicontinuous"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_of_an_mps_file(read, old, new, message):
    with pytest.raises(bl.BilevelError, match=f"^shop.mps, {message}"):
        read(changed(MPS, old, new))


@pytest.mark.parametrize(
    ("dialect", "old", "new", "message"),
    [
        ("lists", "@NAME", "@OBJESENSE\nMAX\n@NAME", "line 13: '@OBJESENSE' is not a keyword.*Is it '@OBJSENSE'"),
        ("lists", "@VARSEND", "@VARSEDN", "line 8: '@VARSEDN' is not a keyword"),
        ("lists", "@CONSTRSEND", "@VARSEND", "line 12: @VARSEND ends a list that is not open"),
        ("lists", "made 1.", "made", "line 6: 'made' has no coefficient"),
        ("lists", "made 1.", "maid 1.", "line 6: 'maid' is not a column of the MPS file"),
        ("lists", "made 1.", "0 1.", "line 6: '0' is not a column of the MPS file"),
        ("lists", "plant", "loss", "line 11: 'loss' is not a row of the MPS file"),
        ("lists", "plant\n", "", "line 4: This announces 2 rows, but the file lists 1"),
        ("lists", "@MPS\nshop.mps", "@LP\nshop.lp", "line 16: An LP file is not read"),
        ("lists", "shop.mps", "other.mps", "line 16: The MPS file 'other.mps' is not there"),
        ("lists", "A shop\n", "", "line 13: @NAME has no value"),
        ("positions", "LO 4", "L0 4", "line 8: 'L0' is not a keyword"),
        ("positions", "LO 4", "LO 4 5", "line 8: '4 5' is not a number"),
        ("positions", "LO 4\n", "", "line 1: This announces 2 objective coefficients"),
        ("positions", "LC 2", "LC 3", "line 4: '3' is not the position of a column. There are 3"),
        ("positions", "LC 2", "LC -1", "line 4: '-1' is not the position of a column"),
        ("positions", "LC 2", "LC 0", "line 4: The column 'made' is listed at line 3 too"),
        ("positions", "N 2", "N two", "line 1: 'two' is not a count"),
        ("positions", "M 2\n", "", "line 8: The file never counts the follower's rows"),
        ("positions", "OS 1", "OS 0", "line 9: '0' is not a sense"),
        ("positions", "OS 1\n", "", "line 8: The follower's sense is missing"),
        ("positions", "OS 1", "OS 1\nOS -1", "line 10: OS repeats what line 9 gave"),
        ("positions", "OS 1", "OS 1\nIC 1\nIC 1", "line 11: There are costs of interdiction .* no budget"),
        ("positions", "OS 1", "OS 1\nIC 1\nIC 1\nIB 1", "line 12: There are 2 costs .* 3 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_of_an_aux_file(read, dialect, old, new, message):
    with pytest.raises(bl.BilevelError, match=f"^shop.aux, {message}"):
        read(aux=changed(AUX[dialect], old, new))


def test_faults_of_an_interdiction(read):
    with pytest.raises(bl.BilevelError, match="line 16: 'c' needs an upper bound"):
        read(changed(ITEMS, " UP s c 2\n", ""), INTERDICTION)
    with pytest.raises(bl.BilevelError, match=r"line 17: .*LC must list 3 to 5, and LR 1 to 4"):
        read(ITEMS, changed(INTERDICTION, "LC 3", "LC 0"))


@pytest.mark.parametrize(
    ("aux_name", "mps_name", "dialect", "given"),
    [
        ("shop.aux.gz", "shop.mps.xz", "positions", "shop.aux.gz"),
        ("other.aux", "shop.mps.gz", "lists", "other.aux"),
        ("shop.index.aux", "shop.mps", "positions", "shop.index.aux"),
        ("SHOP.AUX", "SHOP.MPS", "positions", "SHOP.AUX"),
        ("shop.txt", "shop.mps", "positions", "shop.mps"),
        ("shop.mps.aux", "shop.mps.gz", "positions", "shop.mps.aux"),
        ("shop.mps.aux", "shop.mps.gz", "positions", "shop.mps.gz"),
        ("set/aux/shop.aux", "set/mps/shop.mps", "positions", "set/aux/shop.aux"),
        ("set/aux/shop.aux", "set/mps/shop.mps", "positions", "set/mps/shop.mps"),
        ("other.aux", "MPS_files/shop.mps.gz", "lists", "other.aux"),
        ("half/shop.aux", "shop.mps", "positions", "half/shop.aux"),
    ],
)
def test_each_file_finds_the_other(tmp_path, aux_name, mps_name, dialect, given):
    for name, text in ((aux_name, AUX[dialect]), (mps_name, MPS)):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert described(bl.formats.read(str(tmp_path / given))) == SHOP


def test_two_files_nearby_are_not_chosen_between(tmp_path):
    (tmp_path / "shop.aux").write_text(AUX["positions"])
    for folder in ("mps", "mps_files"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "shop.mps").write_text(MPS)
    with pytest.raises(bl.BilevelError, match=r"Both .*shop\.mps and .*mps_files.* could be the MPS file"):
        bl.formats.read(tmp_path / "shop.aux")


def test_files_that_are_missing_or_named(tmp_path):
    aux = saved(tmp_path)
    elsewhere = aux.with_suffix(".mps").rename(tmp_path / "elsewhere.mps")
    assert described(bl.formats.read(aux, mps=elsewhere)) == SHOP
    for path, message in [
        (aux, "has no MPS file"),
        (elsewhere, "Put elsewhere.aux beside it"),
        (tmp_path / "none.aux", "cannot be read"),
        (tmp_path, "not an ordinary file"),
        (None, "not the path of a file"),
    ]:
        with pytest.raises(bl.BilevelError, match=message):
            bl.formats.read(path)


def test_archives_that_are_cut_short_too_large_or_zipped(read, tmp_path):
    for compress in (gzip.compress, bz2.compress, lzma.compress):
        with pytest.raises(bl.BilevelError, match=r"shop\.mps is damaged or cut short"):
            read(compress(MPS.encode())[:-9])
    with pytest.raises(bl.BilevelError, match="more than 100 MB once decompressed"):
        read(gzip.compress(b"\n" * (LARGEST_FILE // 100)) * 10_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("shop.mps", MPS)
    with pytest.raises(bl.BilevelError, match="zip archive"):
        read((tmp_path / "a.zip").read_bytes())


@pytest.mark.parametrize("dialect", AUX)
def test_no_misspelt_keyword_is_ignored(read, dialect):
    mps = changed(changed(MPS, "ROWS", "OBJSENSE\n MIN\nROWS"), "BOUNDS", "RANGES\n r plant 9\nBOUNDS")
    files = {"mps": mps, "aux": AUX[dialect]}
    for kind, text in files.items():
        for word in re.finditer(r"(?<!\S)@?[A-Z]+(?!\S)(?! shop\n@)", text):
            for wrong in (word[0] + "Q", word[0][:-1] + "Q"):
                with pytest.raises(bl.BilevelError, match=rf"^shop.{kind}, line \d+: "):
                    read(**{**files, kind: text[: word.start()] + wrong + text[word.end() :]})


@pytest.mark.slow
def test_a_damaged_file_is_refused_or_read_as_highs_reads_it(read, tmp_path):
    draw, outcomes = random.Random(0), {"read": 0, "refused": 0}
    words = [*MPS.split(), *AUX["lists"].split(), *INTERDICTION.split(), "", "\n", "1e999", "-0", "$", "*", "'MARKER'"]
    for _ in range(1500):
        files = list(draw.choice([(ITEMS, INTERDICTION), *((MPS, aux) for aux in AUX.values())]))
        pieces = re.split(r"(\s+)", files[which := draw.randrange(2)])
        place = draw.randrange(len(pieces))
        pieces[place : place + draw.choice([0, 1, 1, 6])] = [draw.choice(words)]
        files[which] = "".join(pieces)
        try:
            model = read(*files)
        except bl.BilevelError as refusal:
            assert re.match(r"shop\.(mps|aux), line \d+: ", str(refusal))
            outcomes["refused"] += 1
            continue
        assert numbers(described(model)) == by_highs(tmp_path / "shop.mps") or "IB" in files[1]
        outcomes["read"] += 1
    assert min(outcomes.values()) > 50
