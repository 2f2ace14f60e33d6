"""A room through the commands: run, estimate, and the studies of range and echoes."""

import numpy as np
import pytest

import fas

ROOM = (
    *("--set", "scene.sources[1].range=5 m", "--set", "scene.sources[2].range=6 m"),
    *("--set", 'scene.walls=[{ y = "-1.2 m", reflection_db = -15 }]'),
)


def test_a_run_and_its_saved_frames_give_ranges_and_echoes(cli, setup_file, tmp_path):
    out = tmp_path / "out"
    ran = cli("run", setup_file, *ROOM, "--out", out, "--save-frames=npz", "--json").json
    files = sorted((out / "frames").iterdir(), reverse=True)
    for [frame] in (ran["frames"], cli("estimate", *files, "--json").json["frames"]):
        sources = sorted(frame["sources"], key=lambda source: source["u"])
        assert [source["range_m"] for source in sources] == pytest.approx([5, 6], rel=0.02)
        assert {source["least_range_m"] for source in sources} == {None}
        half_pitch_m = fas.Manifold(3.5e9).wavelength_m / 2
        assert frame["seen_from_m"] == pytest.approx([half_pitch_m, half_pitch_m, 0])
        assert [echo["source"] for echo in frame["echoes"]] == [1, 2]
        for echo in frame["echoes"]:  # a floor's image stands straight below its source
            source = frame["sources"][echo["source"] - 1]
            assert echo["u"] * echo["range_m"] == pytest.approx(
                source["u"] * source["range_m"], rel=0.15
            )
            assert echo["gain_db"] == pytest.approx(-16.2, abs=1)
    assert "Echoes" in cli("estimate", *files).stdout
    assert "The room" in (out / "report.html").read_text(encoding="utf-8")

    [known] = cli("estimate", *files, "--sources=2", "--range=5.5 m", "--no-echoes", "--json").json[
        "frames"
    ]
    assert [(s["range_m"], s["range_std_m"]) for s in known["sources"]] == [(5.5, 0)] * 2
    assert known["echoes"] == []


def test_a_far_result_says_so(cli, setup_file):
    for source in cli("run", setup_file, "--json").json["frames"][0]["sources"]:
        assert (source["range_m"], source["range_std_m"]) == (None, None)
        assert source["least_range_m"] > 100
        assert 0 < source["far_bias_deg"] < 2 * source["std_deg"]
    assert "° off if" in cli("run", setup_file).stdout


@pytest.mark.parametrize("text", ["near", "5", "-3 m", "5 mm", "5 s"])
def test_a_bad_range_is_refused(text, cli, setup_file):
    outcome = cli("run", setup_file, "--set", f"frame.range={text}")
    assert (outcome.status, "frame.range" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("fault", "size", "easier", "harder"), [("range", "30 m", 3000, 100), ("echo", "-15", -45, -20)]
)
def test_a_study_finds_how_much_the_papers_receiver_bears(
    fault, size, easier, harder, cli, setup_file, tmp_path
):
    found = cli(
        *("study", "robustness", setup_file, "--out", tmp_path / "out", "--fault", fault),
        *(f"--size={size}", "--target=0.12 deg", "--trials=4", "--workers=1", "--json"),
    ).json
    tolerance = {row["receiver"]: row for row in found["tolerances"]}
    assert min(easier, harder) < tolerance["uncalibrated"]["value"] < max(easier, harder)
    assert tolerance["joint"]["beyond_range"]
    assert np.isclose(tolerance["joint"]["value"], float(size.split()[0]))
