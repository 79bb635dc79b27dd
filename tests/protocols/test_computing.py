import numpy as np
import pytest
from examples import frames, sounds
from PIL import Image
from support import chip_of, write

import arcontrol
from protocols.computing.forecast import mackey_glass
from protocols.computing.readout import cross_validate
from protocols.computing.sparse_code import compete
from protocols.inputs.images import read_frames

SOUND = "sim://wox-array?seed=1&device.stuck_at_0=0&device.stuck_at_1=0"


def test_write_and_verify_beats_one_shot_and_lists_the_stuck_cells(connect, tmp_path):
    np.save(tmp_path / "m.npy", matrix := np.random.default_rng(0).uniform(0.1, 0.9, (12, 16)))
    errors = {}
    for method in "verify", "one-shot":
        bench = connect("sim://wox-array?device.stuck_at_0=0.03&device.stuck_at_1=0.03")
        cells = chip_of(bench).cells
        summary, *rows = bench.measure(
            "store", "w1-12b1-16", matrix=tmp_path / "m.npy", method=method
        ).rows
        kinds = [
            cells[row["word"], row["bit"]].kind.replace("-", " ").replace("switching", "working")
            for row in rows
        ]
        assert [row["state"] for row in rows] == kinds
        held = np.array(
            [
                [
                    (1 / cells[w + 1, b + 1].ohms - 1 / 220e3) / (1 / 30e3 - 1 / 220e3)
                    for w in range(12)
                ]
                for b in range(16)
            ]
        )
        errors[method] = np.sqrt(
            np.mean((held - matrix.T).ravel()[np.equal(kinds, "working")] ** 2)
        )
        assert summary["rms_error"] == pytest.approx(errors[method], abs=0.005)
    assert errors["verify"] < 0.03 < errors["one-shot"] < 0.2


def test_the_product_passes_through_the_board(connect, tmp_path):
    matrix = write(tmp_path / "m.csv", "0,1,0.5\n1,1,0.25\n0.2,0,0.75\n")
    bench = connect(SOUND)
    options = {"matrix": matrix, "vector": [1, 0.4, 0.2]}
    assert bench.measure("store", "w1-3b1-3", **options).results["product"][1::3] == pytest.approx(
        [0.44, 1.4, 0.75], abs=0.03
    )
    chip_of(bench).cells[1, 1].stick("stuck-at-1", 1.0)
    assert bench.measure("store", "w1-3b1-3", **options).results["product"][1] > 1.4


@pytest.mark.parametrize(
    ("cells", "text", "message"),
    [
        ("w1-2b1-2", "0,2\n1,1\n", "between 0 and 1"),
        ("w1b1-2", "0,1\n1,1\n", "cells are 1 × 2"),
        ("w1b1-2,w2b1", "0,1\n1,1\n", "rectangle"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(connect, tmp_path, cells, text, message):
    with pytest.raises(arcontrol.InputError, match=message):
        connect(SOUND).measure("store", cells, matrix=write(tmp_path / "m.csv", text))


@pytest.mark.parametrize("kind", ["u1", "u2"])
def test_a_picture_is_made_grey_and_shrunk(tmp_path, kind):
    Image.fromarray(
        (np.kron([[0, 1], [1, 0]], np.ones((8, 8))) * np.iinfo(kind).max).astype(kind)
    ).save(tmp_path / "p.png")
    assert read_frames(tmp_path / "p.png", (2, 2)).tolist() == [[[0, 1], [1, 0]]]


def test_competition_finds_the_atoms_that_made_a_patch():
    dictionary = np.abs(np.random.default_rng(0).normal(size=(16, 8))) ** 3
    dictionary /= np.linalg.norm(dictionary, axis=0)
    true = np.array([[0, 1.5, 0, 0, 0, 0.8, 0, 0]])
    assert compete(
        true @ dictionary.T @ dictionary, dictionary.T @ dictionary, 0.1
    ) == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize("learning", ["host", "array"])
def test_frames_are_reconstructed_from_few_atoms(connect, tmp_path, learning):
    results = (
        connect(SOUND)
        .measure("sparse-code", "w1-16b1-32", learning=learning, patches=150, **frames(tmp_path))
        .results
    )
    assert results["frame"].tolist() == [1, 2]
    assert (results["mse"] < 0.6 * results["mse_flat"]).all()
    assert (results["active"] < 4).all()


def test_a_column_stuck_at_1_goes_to_a_spare(connect, tmp_path):
    bench = connect(SOUND)
    for address in (3, 2), (20, 1):
        chip_of(bench).cells[address].stick("stuck-at-1", 1.0)
    run = bench.measure("sparse-code", "w1-32b1-4", atoms=4, patches=64, **frames(tmp_path))
    assert (run.rows[0]["stuck_columns"], run.rows[0]["moved_columns"]) == (1, 1)
    assert run.outcome().parts[0].where(stage=1).cells[16:32] == [
        (word, 2) for word in range(17, 33)
    ]


def test_the_reservoir_recognises_sounds_only_with_working_cells(connect, tmp_path):
    source = sounds(tmp_path)
    working, dead = (
        connect(f"sim://{p}").measure("reservoir", "w1b1-8", folds=3, **source).rows
        for p in ("wox", "resistors")
    )
    assert (working[0]["accuracy"] >= 0.9, working[0]["features"], len(working)) == (True, 40, 19)
    assert dead[0]["accuracy"] < 0.5 < dead[0]["counting_accuracy"]


def test_cross_validation_never_sees_its_test_samples():
    random = np.random.default_rng(0)
    labels = np.arange(80) % 2
    assert np.mean(cross_validate(random.normal(size=(80, 200)), labels, 10) == labels) < 0.7


def test_mackey_glass_obeys_its_equation():
    x = mackey_glass(400)
    assert (x[20:] - x[18:-2]) / 2 == pytest.approx(
        0.2 * x[1:-19] / (1 + x[1:-19] ** 10) - 0.1 * x[19:-1], abs=2e-3
    )
    assert np.ptp(x) > 0.8


def test_a_free_run_beats_the_control(connect):
    row = (
        connect("sim://wox?seed=1")
        .measure("forecast", "w1b1-25", training=1000, horizon=100, history=30)
        .rows[0]
    )
    assert row["error"] < row["control_error"]


def test_the_free_run_never_sees_the_future(connect, tmp_path):
    def predicted(future):
        np.savetxt(
            tmp_path / "s.csv",
            np.r_[np.sin(np.arange(200) / 5), np.full(20, future)],
            header="value",
            comments="",
        )
        run = connect("sim://wox").measure(
            "forecast", "w1b1-4", series=tmp_path / "s.csv", training=200, horizon=20
        )
        return run.outcome().parts[0].notes["predicted"]

    assert (
        predicted(0).tolist()
        == predicted(9).tolist()
        == pytest.approx(np.sin(np.arange(200, 220) / 5), abs=0.3)
    )


@pytest.mark.parametrize(("dimensions", "passes", "least"), [(1, 10, 30), (2, 8, 5)])
def test_places_get_cells_of_their_own(connect, dimensions, passes, least):
    rows = (
        connect("sim://wox-array")
        .measure("place-cells", "all", dimensions=dimensions, passes=passes, input_bits=2)
        .rows
    )
    assert rows[0]["own_cell"] >= least
    assert np.median([row["margin"] for row in rows[1:]]) > 0.05
