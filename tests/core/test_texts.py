"""Texts are read and copied several bytes at a time, which must not show at any length or place."""

import random

import numpy as np

from motifwatch.core.texts import Texts


def mixed(first, second):
    bits = (first * 0x9E3779B97F4A7C15 + second + 1) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def key_of(text):
    data = text.encode()
    key = mixed(0, len(data))
    for start in range(0, len(data), 7):
        key = mixed(key, int.from_bytes(data[start : start + 7]))
    return key if data else 0


def strings(rng):
    return ["".join(rng.choices("a7ÿ€", k=rng.randrange(20))) for _ in range(rng.randrange(1, 8))]


def test_keys_are_those_that_stored_states_hold():
    for seed in range(300):
        texts = strings(random.Random(seed))
        assert Texts.of(texts).keys().view(np.uint64).tolist() == list(map(key_of, texts))


def test_taken_rows_keep_their_text():
    for rng in map(random.Random, range(300)):
        texts = strings(rng)
        rows = rng.choices(range(len(texts)), k=9)
        assert Texts.of(texts).take(np.array(rows)).strings() == [texts[row] for row in rows]
