"""Seeded fuzzing of the MPS and AUX readers. FUZZ_FACTOR=100 runs a hundred times as many cases."""

import gzip
import os
import random
import re
from contextlib import suppress

import pytest

import bilevel as bl
from instance_files import MPS, by_highs, described, numbers, saved
from random_instances import NUMBERS, damaged, instance

FACTOR = int(os.environ.get("FUZZ_FACTOR", "1"))
DIALECTS_DIFFER = re.compile(
    r"[\xa0\u2028]"  # blanks that HiGHS takes for letters
    r"|^(?!\s*MARKER)\s*\S+\s+'MARKER'"  # a marker with a name of its own
    r"|^\s*UP\s.*\s-"  # where no lower bound is given, HiGHS keeps 0
    r"|^RANGES[\s\S]*^RHS|[eE]-[0-9]{2}",  # it mistakes this order, and drops tiny coefficients
    re.MULTILINE,
)


def agrees_with_highs(found, path):
    """HiGHS refuses some files that we take, as for a keyword in small letters. No coefficient may be lost from one."""
    with suppress(AssertionError):
        return found == by_highs(path)
    entries = re.split(r"(?im)^\s*(?:COLUMNS|RHS|RANGES|BOUNDS)\s*$", path.read_text("utf-8"))[1].splitlines()
    stated = [word for line in entries if line[:1] != "*" for word in line.split()[1:] if word in NUMBERS]
    free_rows = len(re.findall(r"(?im)^\s*N\s+\S+\s*$", path.read_text("utf-8")))
    return free_rows > 1 or len(found["leader"][1]) + sum(len(row[1]) for row in found["rows"].values()) >= len(stated)


def unnamed(description):
    """Its numbers alone, as writing changes some names."""
    rows = [
        (level, lower, sorted(terms.values()), upper) for level, lower, terms, upper in description["rows"].values()
    ]
    found = [sorted(map(_rounded, description["columns"].values())), sorted(map(_rounded, rows))]
    for level in ("leader", "follower"):
        sense, terms, constant = description[level]
        sign = 1 if sense == "min" else -1
        found.append(_rounded([*sorted(sign * cost for cost in terms.values()), sign * constant]))
    return found


def _rounded(values):
    return [
        f"{value + 0.0:.9g}"
        if isinstance(value, int | float)
        else str(_rounded(value) if isinstance(value, list) else value)
        for value in values
    ]


def test_a_random_instance_is_read_as_it_was_meant_and_as_highs_reads_it_and_survives_writing(tmp_path):
    for seed in range(80 * FACTOR):
        mps, aux, meant = instance(random.Random(seed))
        model = bl.formats.read(saved(tmp_path, mps, aux))
        assert described(model) == meant, seed
        assert by_highs(tmp_path / "shop.mps") == numbers(meant), seed
        again = bl.formats.read(bl.formats.write(model, tmp_path / "again.aux"))
        assert unnamed(described(again)) == unnamed(meant), seed


def test_a_damaged_mps_file_is_refused_by_line_or_read_as_highs_reads_it(tmp_path):
    outcomes = {"read": 0, "refused": 0}
    for seed in range(800 * FACTOR):
        mps, aux, meant = instance(draw := random.Random(seed))
        try:
            model = bl.formats.read(saved(tmp_path, mps := damaged(draw, mps), aux))
        except bl.BilevelError as refusal:
            assert re.match(r"shop\.(mps|aux), line \d+: .{10,400}$", str(refusal)), seed
            outcomes["refused"] += 1
            continue
        found = numbers(described(model))
        if found != numbers(meant) and not DIALECTS_DIFFER.search(mps):
            assert agrees_with_highs(found, tmp_path / "shop.mps"), seed
        outcomes["read"] += 1
    assert min(outcomes.values()) > 50


def test_a_damaged_aux_file_is_refused_by_line_or_gives_the_follower_as_much_as_it_announces(tmp_path):
    outcomes = {"read": 0, "refused": 0}
    for seed in range(600 * FACTOR):
        mps, aux, meant = instance(draw := random.Random(seed))
        try:
            model = bl.formats.read(saved(tmp_path, mps, damaged(draw, aux)))
        except bl.BilevelError as refusal:
            assert re.match(r"shop\.aux, line \d+: .{10,400}$", str(refusal)), seed
            outcomes["refused"] += 1
            continue
        assert numbers(described(model)) == numbers(meant), seed
        assert len(model.follower.y) == len(meant["follower"][1]), seed
        assert len(model.follower.rows) == sum(row[0] == "follower" for row in meant["rows"].values()), seed
        outcomes["read"] += 1
    assert min(outcomes.values()) > 20


def test_a_damaged_archive_is_refused_or_read_whole(tmp_path):
    for seed in range(100 * FACTOR):
        mps, aux, meant = instance(draw := random.Random(seed))
        archive = bytearray(gzip.compress(mps.encode(), mtime=0))
        archive[draw.randrange(len(archive))] ^= 1 << draw.randrange(8)
        try:
            assert described(bl.formats.read(saved(tmp_path, bytes(archive), aux))) == meant, seed
        except bl.BilevelError as refusal:
            assert str(refusal).startswith("shop.mps"), seed


def test_an_entry_that_has_run_into_a_marker_is_not_dropped(tmp_path):
    joined = MPS.replace("plant     1\n", "plant     1 M 'MARKER' 'INTORG'\n").replace(
        "RHS", " M 'MARKER' 'INTEND'\nRHS"
    )
    with pytest.raises(bl.BilevelError, match="line 9: A marker has three fields"):
        bl.formats.read(saved(tmp_path, joined))


def test_names_in_windows_1252_keep_their_letters(tmp_path):
    assert list(bl.formats.read(saved(tmp_path, MPS.replace("fee", "fee…€").encode("cp1252"))).x) == ["fee…€"]
