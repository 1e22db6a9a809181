"""Damages a file at random, as text or as HDF5."""

import json
import re

import h5py
import numpy as np

WORDS = [
    *("", "0", "-1", "2", "9", "1.5", "1,5", "1e-300", "1e8", "1e308", "9" * 400, "nan", "inf", "1D+2", "999*1", "1*"),
    *("\n", "\n\n", "\r", "\t", "\0", ",", ";", '"', "#", "=", "/", "&END", "&FCI", "{", "(", "²", "٣", "\ufeff"),
    *("X", "He", "Og", "bohr", "nm", "charge=1", "Properties=pos:R:3", "ISYM=2", "MS2=2", "ORBSYM=2,1", "NELEC=0"),
    *("KE", "BE", "hv=21", "counts", "Region", "cm-1", "Dimension 2 size"),
]
VALUES = [None, True, 0, -1, 1, 3, 10**6, 10**30, 0.5, 1e-300, 1e300, np.nan, "", "x", [], [[]], [0], {}, {"x": 1}]


def damage_text(path, random):
    text = path.read_text()
    for _ in range(random.choice([1, 1, 2, 4])):
        pieces = re.split(random.choice([r"(?<=\n)", r"([\s,=]+)", r"([\s,=]+)", "(?s)(?<=.)"]), text)
        n, other = random.randrange(len(pieces)), random.choice(pieces)
        word = random.choice(WORDS)
        choices = [word, word, word + pieces[n], "", other, pieces[n] * 2, (word or other)[:50] * 20_000]
        pieces[n] = random.choice(choices)
        text = "".join(pieces[: n + 1] if random.random() < 0.05 else pieces)
    path.write_text(text, encoding=random.choice(["utf-8"] * 9 + ["utf-16"]))
    if random.random() < 0.1:
        damage_bytes(path, random)


def damage_bytes(path, random):
    content = bytearray(path.read_bytes())
    # Most of a small HDF5 file is padding.
    places = np.flatnonzero(content).tolist()
    for n in random.sample(places, min(len(places), random.choice([1, 3, 20]))):
        content[n] = random.choice([0, 255, random.randrange(256)])
    path.write_bytes(content[: random.randint(0, len(content))] if random.random() < 0.1 else content)


def damage_json(path, random):
    path.write_text(json.dumps(_other_json(json.loads(path.read_text()), random)))


def damage_hdf5(path, random):
    if random.random() < 0.3:
        return damage_bytes(path, random)
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        places = [(file, name) for name in names]
        places += [(file[name].attrs, key) for name in ["/", *names] for key in file[name].attrs]
        texts = [place for place in places if _is_json(_value(*place))]
        owner, name = random.choice(random.choice([places, texts or places]))
        value = _value(owner, name)
        del owner[name]
        if _is_json(value) and random.random() < 0.9:
            owner[name] = json.dumps(_other_json(json.loads(value), random))
        elif random.random() < 0.9:
            owner[name] = _other_array(value, random)


def _value(owner, name):
    return owner[name][()] if isinstance(owner[name], h5py.Dataset) else owner[name]


def _is_json(value):
    return isinstance(value, str | bytes) and value[:1] in ("{", b"{", "[", b"[")


def _other_json(value, random):
    if not isinstance(value, dict | list) or not value or random.random() < 0.15:
        return random.choice(VALUES)
    key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if random.random() < 0.15:
        del value[key]
    else:
        value[key] = _other_json(value[key], random)
    return value


def _other_array(value, random):
    choices = [0, -1, 10**9, np.nan, "x", np.zeros(0), np.ones((2, 2)), 1j]
    if isinstance(value, np.ndarray | np.number) and value.dtype.kind in "fi":
        rows = np.atleast_1d(value)
        choices += [value * 0, value + 1, -value, value * np.nan, value * 1e150, rows[1:], rows[..., :1], rows[None]]
    return random.choice(choices)
