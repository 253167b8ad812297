import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.policy import storage
from tests.modeling import store
from tests.support.checks import seeds, solve

# Trained on store.build(). It stands for the files that users hold, so it must never be written anew.
VERSION_1 = Path(__file__).with_name("store-version-1.policy")


def test_a_version_1_file_still_decides():
    decisions, values = dr.Policy.load(VERSION_1, store.build()).start().step(), store.Values()
    best = min(range(store.CAPACITY + 1), key=lambda kept: store.PRICES[0] * kept + values.after(1, kept, 0))
    assert best > 0 and decisions["stock"] == pytest.approx(best)


@pytest.mark.parametrize("features", [{}, {"sign": -1, "markov": True}, {"discount": 0.5, "repeat_from": 2}])
@pytest.mark.parametrize("cuts", ["single", "paper"])
def test_load_and_save_give_the_same_bytes(features, cuts, tmp_path):
    solve(store.build(**features), cuts=cuts, iteration_limit=4).policy.save(tmp_path / "a")
    dr.Policy.load(tmp_path / "a", store.build(**features)).save(str(tmp_path / "b"))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.fixture(params=["version 1", "current"])
def file(request, policy, tmp_path):
    policy.save(tmp_path / "current")
    return VERSION_1 if request.param == "version 1" else tmp_path / "current"


def test_a_truncated_file_is_refused(file, tmp_path):
    content = file.read_bytes()
    for length in range(0, len(content), 1 + len(content) // 400):
        (tmp_path / "cut").write_bytes(content[:length])
        with pytest.raises(dr.PolicyFileError, match="truncated"):
            dr.Policy.load(tmp_path / "cut", None)


def test_a_flipped_bit_is_refused_or_changes_nothing(file, tmp_path):
    content, whole = file.read_bytes(), storage.read(file)
    for index in np.random.default_rng(0).permutation(8 * len(content))[: len(seeds(300, 20_000))].tolist():
        position, bit = divmod(index, 8)
        damaged = bytearray(content)
        damaged[position] ^= 1 << bit
        (tmp_path / "flipped").write_bytes(damaged)
        try:
            found = storage.read(tmp_path / "flipped")
        except dr.PolicyFileError:
            continue
        assert found.header == whole.header and found.log.equals(whole.log)
        np.testing.assert_equal(found.arrays, whole.arrays)


def repacked(file, target, edit):
    """A sound zip, as after the user has unpacked the file and changed its header."""
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if name == "header.json" else old.read(name))
    return target


def test_a_file_that_windows_has_repacked_opens(file, tmp_path):
    copy = repacked(file, tmp_path / "copy", lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"))
    assert dr.Policy.load(copy, store.build()).cut_count == dr.Policy.load(file, store.build()).cut_count


@pytest.mark.parametrize("value", [None, -1, 1.5, "x", [], [-1, 1], [[]], {}], ids=repr)
def test_a_header_with_a_wrong_entry_is_refused(value, file, tmp_path):
    header = storage.read(file).header
    for owner in (header, header["stages"][1]):
        for key in owner.keys() - {"name"}:
            right, owner[key] = owner[key], value
            with pytest.raises(dr.PolicyFileError):
                dr.Policy.load(repacked(file, tmp_path / "copy", lambda _: json.dumps(header)), store.build())
            owner[key] = right


def test_foreign_files_are_refused(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps({"cuts": []}))
    np.savez(tmp_path / "arrays.npz", cuts=np.zeros(3))
    for path in tmp_path.iterdir():
        with pytest.raises(dr.PolicyFileError, match="not a policy file"):
            dr.Policy.load(path, store.build())


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": storage.FORMAT, "version": storage.VERSION + 1})
        )
    with pytest.raises(dr.PolicyFileError, match="Upgrade"):
        dr.Policy.load(tmp_path / "newer", store.build())


def test_saving_follows_a_link_and_keeps_the_mode(policy, tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    policy.save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert dr.Policy.load(target, store.build()).cut_count == policy.cut_count
    with pytest.raises(FileNotFoundError, match="absent"):
        policy.save(tmp_path / "absent" / "policy")
