"""Random MPS + AUX instances, each in a random dialect and with the `described` form that it must be read as."""

import re

NUMBERS = {"1": 1, "-2": -2, "+3.": 3, ".5": 0.5, "-1.25e1": -12.5, "4E-2": 0.04, "007": 7, "123456.789": 123456.789}
NAMES = ["x", "X", "y1", "a[1,2]", "é", "f.g", "_", "N", "UP", "LO", "E", "in", "a*", "c'", "z#", "M", "LC", "-", "e5"]
BOUNDS = [
    ([], 0, None),
    ([("UP", "4")], 0, 4),
    ([("LO", "-2")], -2, None),
    ([("LO", "1"), ("UP", "1e1")], 1, 10),
    ([("UP", "-1"), ("LO", "-3")], -3, -1),
    ([("FX", "2")], 2, 2),
    ([("FR", "")], None, None),
    ([("MI", ""), ("UP", "5")], None, 5),
    ([("PL", "")], 0, None),
    ([("LO", "-1e30"), ("UP", "1e30")], None, None),
]


def instance(draw):
    columns, (goal, *rows) = draw.sample(NAMES, draw.randint(2, 5)), draw.sample(NAMES, draw.randint(2, 5))
    own_columns, own_rows = (
        draw.sample(columns, draw.randint(1, len(columns))),
        draw.sample(rows, draw.randint(0, len(rows))),
    )
    fixed, gap, maximises = draw.random() < 0.4, draw.choice([" ", "\t", "   "]), draw.random() < 0.3

    def entry(*fields):
        kind, first, row, value, other, second = (*fields, *[""] * 6)[:6]
        if fixed:
            return f" {kind:2} {first:8}  {row:8}  {value:>12}   {other:8}  {second:>12}".rstrip()
        return " " + gap.join(filter(None, fields))

    def entries(first, words):
        pairs = list(words.items())
        while pairs:
            count = draw.randint(1, 2)
            yield entry("", first, *(field for pair in pairs[:count] for field in pair))
            pairs = pairs[count:]

    def numbers(names, least=0):
        return {name: draw.choice(list(NUMBERS)) for name in draw.sample(names, draw.randint(least, len(names)))}

    def level(name, own):
        return "follower" if name in own else "leader"

    kinds = {row: draw.choice("LGE") for row in rows}
    declared = [entry(kind, row) for row, kind in kinds.items()]
    declared.insert(draw.randint(0, len(rows)), entry("N", goal))
    lines = ["NAME          random", *["OBJSENSE", "    MAX"] * maximises, "ROWS", *declared, "COLUMNS"]
    terms, bounds, meant = {row: {} for row in (goal, *rows)}, [], {"columns": {}, "rows": {}}
    for name in columns:
        words, integer = numbers([goal, *rows], least=1), draw.random() < 0.3
        markers = [entry("", "MARKER", "'MARKER'", "", word) for word in ("'INTORG'", "'INTEND'")] * integer
        lines += [*markers[:1], *entries(name, words), *markers[1:]]
        for row, word in words.items():
            terms[row][name] = NUMBERS[word]
        stated, lower, upper = draw.choice(BOUNDS)
        bounds += [entry(kind, "bnd", name, word) for kind, word in stated]
        meant["columns"][name] = level(name, own_columns), lower, 1 if integer and not stated else upper, integer
    sides, ranges = numbers([goal, *rows]), numbers(rows)
    lines += ["RHS", *entries("rhs", sides), "RANGES", *entries("rng", ranges), "BOUNDS", *bounds, "ENDATA"]
    for row, kind in kinds.items():
        side, width = NUMBERS.get(sides.get(row), 0), NUMBERS.get(ranges.get(row), 0 if kind == "E" else None)
        is_below = kind == "L" or (kind == "E" and width < 0)
        far = None if width is None else side - abs(width) if is_below else side + abs(width)
        lower, upper = (far, side) if is_below else (side, far)
        meant["rows"][row] = level(row, own_rows), lower, terms[row], upper
    for _ in range(draw.randint(0, 2)):
        lines.insert(draw.randint(1, len(lines) - 1), draw.choice(["* a comment", ""]))
    costs, sense = {name: draw.choice(list(NUMBERS)) for name in own_columns}, draw.choice(["min", "max"])
    meant["leader"] = "max" if maximises else "min", terms[goal], -NUMBERS.get(sides.get(goal), 0)
    meant["follower"] = sense, {name: NUMBERS[word] for name, word in costs.items()}, 0
    return "\n".join([*lines, ""]), _auxiliary(draw, columns, rows, costs, own_rows, sense), meant


def _auxiliary(draw, columns, rows, costs, own_rows, sense):
    dialect = draw.choice(["positions", "names", "lists"])
    if dialect == "lists":
        parts = [f"@NUMVARS\n{len(costs)}", f"@NUMCONSTRS\n{len(own_rows)}", f"@OBJSENSE\n{sense}"]
        parts.append("\n".join(["@VARSBEGIN", *(f"{name} {word}" for name, word in costs.items()), "@VARSEND"]))
        parts.append("\n".join(["@CONSTRSBEGIN", *own_rows, "@CONSTRSEND"]))
    else:
        parts = [f"N {len(costs)}", f"M {len(own_rows)}", f"OS {1 if sense == 'min' else -1}"]
        for keyword, own, known in (("LC", costs, columns), ("LR", own_rows, rows)):
            parts.append("\n".join(f"{keyword} {name if dialect == 'names' else known.index(name)}" for name in own))
        parts.append("\n".join(f"LO {word}" for word in costs.values()))
    draw.shuffle(parts)
    return "\n".join([*parts, ""])


def damaged(draw, text):
    """With a slip in its characters, its words or its lines."""
    pieces = draw.choice([list, re.compile(r"(\s+)").split, lambda whole: whole.splitlines(keepends=True)])(text)
    place, other = draw.randrange(len(pieces)), draw.randrange(len(pieces))
    strange = draw.choice(
        ["nan", "inf", "1e999", "1,5", "1_0", "0x1", "٣", "\0", "\xa0", "\u2028", "$", "*", "@", "9" * 5000]
    )
    match draw.randrange(6):
        case 0:
            del pieces[place]
        case 1:
            del pieces[place:]
        case 2:
            pieces.insert(place, pieces[other])
        case 3:
            pieces[place], pieces[other] = pieces[other], pieces[place]
        case 4:
            pieces[place] = strange
        case 5:
            pieces.insert(place, strange)
    return "".join(pieces)
