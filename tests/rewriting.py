"""Seeded rewritings of a deck, into other forms that OpenFAST v5 reads as the same turbine."""

import re
from itertools import count

ENTRY = re.compile(r'\s*((?:"[^"]*"|\S+)(?:,? +[-\d.]+)*),?\s+([A-Za-z][\w()]*)(?:\s+[-!].*|\s*)$')
_NUMBER = re.compile(r"[-+]?\d*\.\d*(e[-+]?\d+)?|[-+]?\d+e[-+]?\d+", re.I)
# In files whose keys OpenFAST checks, it still takes these by position.
_LISTED = re.compile(r"ADBlFile.*|AFNames|WindV.iList|FocalDistance.|RotorApex.*|.StCfiles|..OutNd|Nac(?!Yaw|elle).*")
_CHECKED_IN_BLADE = "NBlInpSt", "AdjBlMs", "AdjFlSt", "AdjEdSt"


def deck_files(deck):
    """The files that OpenFAST reads by position, and those in which it checks keys and takes includes."""
    elastodyn, aerodyn = deck.elastodyn, deck.aerodyn
    airfoils = [aerodyn.file("AFNames", i) for i in range(aerodyn.integer("NumAFfiles"))]
    positional = [deck.path, elastodyn.path, elastodyn.file("TwrFile"), aerodyn.file("ADBlFile(1)")]
    return positional, [elastodyn.file("BldFile(1)"), aerodyn.path, deck.servodyn.path, deck.inflow.path, *airfoils]


def _respelled(word, rng):
    if word.lower() in ("true", "false"):
        return rng.choice([word, word[0], f".{word.upper()}.", word[:3]])
    if not _NUMBER.fullmatch(word):
        return word
    digits, _, power = word.lower().partition("e")
    return rng.choice([word, f"{digits}{int(power or 0):+}", f"{digits}D{power or 0}"])


def _row(words, rng):
    cells = []
    for word in words:
        if cells and cells[-1][1] == word and rng.random() < 0.5:
            cells[-1][0] += 1
        else:
            cells.append([1, word])
    return rng.choice([" ", "\t", ", ", ","]).join(f"{n}*" * (n > 1) + _respelled(word, rng) for n, word in cells)


def _line(line, rng, checks, blade):
    words = line.split()
    if len(words) > 2 and all(re.fullmatch(r"[-+.\deE]+", word) and re.search(r"\d", word) for word in words):
        return _row(words, rng)
    entry = ENTRY.match(line)
    if not entry or not re.match(r'\s*(-?[\d."]|true|false)', line, re.I):
        return line
    value, key = _respelled(entry[1], rng), entry[2]
    if checks and (key in _CHECKED_IN_BLADE if blade else not _LISTED.fullmatch(key)):
        return rng.choice(
            [f"{key} {value}", f"{value}; {key}", f"{value},{key.upper()} ! was 7", f"{key}\t{value} - x"]
        )
    forms = [
        value,
        f"{value} ! 7 {key}",
        f"{value} ! {key}",
        f"{value} {key}x",
        f"{value} as before",
        f"{value} 7 {key}",
    ]
    return rng.choice([*forms, f"{value} {rng.choice(['TipRad', 'TMax', 'AdjTwMa', 'AdjBlMs'])}"])


def _with_includes(path, lines, rng, names):
    for _ in range(3):  # a later one may take an earlier one in
        first = rng.randrange(len(lines))
        last, name = first + rng.randrange(1, 40), f"part{next(names)}.txt"
        moved = lines[first:last]
        before, after, line = rng.choice(
            [
                ([], [], f"@{name}"),
                ([], [], f' @"{name}" ! shared'),
                (["1 Echo"], [], f"@2 in {name}"),
                (["1 Echo", ""], ["END"], f"@3-{len(moved) + 2} IN '{name}'"),
            ]
        )
        path.with_name(name).write_text("\n".join([*before, *moved, *after, ""]), "latin-1")
        lines[first:last] = [line]


def rewrite(deck, rng):
    positional, checked = deck_files(deck)
    names, share = count(), rng.choice([0.05, 0.3, 1])
    for path in dict.fromkeys(positional + checked):
        lines = path.read_text("latin-1").splitlines()
        end = next((i for i, line in enumerate(lines) if re.match(r"\s*OutList", line)), len(lines))
        for i in range(2, end):
            if rng.random() < share:
                lines[i] = _line(lines[i], rng, path in checked, path == checked[0])
        if path in checked:
            lines.insert(rng.randrange(2, len(lines)), rng.choice(["", "! 1 Echo", "# 2.0 AirDens"]))
            _with_includes(path, lines, rng, names)
        path.write_text("\n".join([*lines, ""]), "latin-1")
