import io
import tracemalloc
import zipfile
from functools import reduce
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, matlab, savemat

from faslab import InputError, Recording, load_recording
from faslab.recordings import covariances as moments
from faslab.recordings import frames
from faslab.recordings.formats import matlab_v5, numpy_files
from faslab.recordings.formats.matlab_v73 import open_hdf5
from faslab.recordings.lazy_arrays import read_whole
from tests import recorded
from tests.damage import damaged
from tests.recorded import FREQUENCY_HZ, POSITIONS_M

FRAMES = np.stack([recorded.snapshots(seed=seed, length=50) for seed in range(3)])


def save_mat_7_3(file, arrays):
    """As MATLAB writes: a 512-byte header, reversed axes, and complex numbers as records."""
    with h5py.File(file, "w", userblock_size=512) as hdf5:
        for name, value in arrays.items():
            stored = np.atleast_2d(value).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            dataset = hdf5.create_dataset(name, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")


WRITERS = {
    "plain.npz": lambda file, arrays: np.savez(file, **arrays),
    "packed.NPZ": lambda file, arrays: np.savez_compressed(file, **arrays),
    "v5.mat": savemat,
    "v7.mat": lambda file, arrays: savemat(file, arrays, do_compression=True),
    "v7.3.mat": save_mat_7_3,
}


def content_of(name, arrays):
    file = io.BytesIO()
    WRITERS[name](file, arrays)
    return file.getvalue()


@pytest.fixture
def load(tmp_path):
    def load(name, content, **options):
        (tmp_path / name).write_bytes(content)
        return load_recording(tmp_path / name, **options)

    return load


@pytest.fixture
def in_small_blocks(monkeypatch):
    monkeypatch.setattr(moments, "_BLOCK_SAMPLES", 40)
    monkeypatch.setattr(frames, "_BLOCK_SAMPLES", 40)
    monkeypatch.setattr(numpy_files, "_SMALL_BYTES", 200)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "data",
    [
        {"snapshots": FRAMES},
        {"snapshots": np.asfortranarray(FRAMES.astype(">c8"))},
        {"snapshots": None, "covariance": recorded.covariance(FRAMES), "n_snapshots": 50},
    ],
    ids=["snapshots", "Fortran order", "covariance"],
)
@pytest.mark.usefixtures("in_small_blocks")
def test_every_container_gives_the_same_recording(load, name, data):
    recording = load(name, content_of(name, recorded.arrays(truth=np.ones(3), **data)))
    assert recording.covariance == pytest.approx(recorded.covariance(FRAMES), abs=1e-5)
    assert recording.positions_m == pytest.approx(POSITIONS_M)
    assert (recording.frequency_hz, recording.n_snapshots) == (FREQUENCY_HZ, 50)


@pytest.mark.parametrize("array", [FRAMES, FRAMES.mT, recorded.covariance(FRAMES)])
def test_a_bare_array_takes_its_positions_from_a_table(tmp_path, array):
    np.save(tmp_path / "bare.npy", array)
    (tmp_path / "ports.csv").write_text(recorded.positions_table())
    options = {"positions": tmp_path / "ports.csv", "frequency_hz": FREQUENCY_HZ}
    recording = load_recording(tmp_path / "bare.npy", **options)
    assert recording.covariance == pytest.approx(recorded.covariance(FRAMES))
    assert recording.positions_m == pytest.approx(POSITIONS_M, abs=1e-6)
    for missing, option in (("positions", "--positions"), ("frequency_hz", "--frequency")):
        with pytest.raises(InputError, match=option):
            load_recording(tmp_path / "bare.npy", **options | {missing: None})


@pytest.mark.filterwarnings("ignore::faslab.RecordingWarning")  # it repeats itself
@pytest.mark.parametrize("name", WRITERS)
def test_a_long_capture_is_never_in_memory_whole(tmp_path, name):
    capture = np.tile(FRAMES[0], 11_000)  # 70 MB
    (tmp_path / name).write_bytes(content_of(name, recorded.arrays(snapshots=capture)))
    tracemalloc.start()
    recording = load_recording(tmp_path / name)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < capture.nbytes / 3
    assert recording.covariance[0] == pytest.approx(recorded.covariance(FRAMES[0]))


@pytest.fixture
def matlab_files():
    """Files that MATLAB itself wrote, on machines of both byte orders. SciPy ships them."""
    folder = Path(matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("this SciPy was installed without its test data")
    return folder


def test_matlabs_own_files_read_as_scipy_reads_them(matlab_files, tmp_path):
    compared = 0
    for path in matlab_files.glob("test*_[678].*.mat"):
        if "hdf5" not in path.name:
            for name, array in matlab_v5.variables(path, tmp_path):
                if name and 0 not in array.shape:
                    variable, *fields = name.split(".")
                    value = reduce(lambda s, field: s[0, 0][field], fields, loadmat(path)[variable])
                    assert np.array_equal(read_whole(array, name), value), path.name
                    compared += 1
    assert compared > 20


def test_matlabs_own_hdf5_file(matlab_files):
    with open_hdf5(matlab_files / "testhdf5_7.4_GLNX86.mat") as arrays:
        angles = read_whole(arrays["testdouble"], "testdouble")
    assert angles == pytest.approx(np.arange(9)[None] * np.pi / 4)


@pytest.mark.parametrize("key", ["snapshots", "covariance"])
def test_plain_hdf5_keeps_numpys_order_of_axes(tmp_path, key):
    data = {"snapshots": None} | {
        key: FRAMES if key == "snapshots" else recorded.covariance(FRAMES)
    }
    with h5py.File(tmp_path / "plain.mat", "w") as file:
        file.update(recorded.arrays(**data))
    recording = load_recording(tmp_path / "plain.mat")
    assert recording.covariance == pytest.approx(recorded.covariance(FRAMES))


def test_a_saved_recording_is_read_back(tmp_path):
    saved = Recording(POSITIONS_M, FREQUENCY_HZ, recorded.covariance(FRAMES), np.array([5, 6, 7]))
    saved.save(tmp_path / "saved.npz")
    read = load_recording(tmp_path / "saved.npz")
    assert (read.covariance == saved.covariance).all()
    assert list(read.n_snapshots) == [5, 6, 7]


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(load, tmp_path):
    pickled = np.array([Toucher(tmp_path / "touched")])
    assert load("a.npz", content_of("plain.npz", recorded.arrays(notes=pickled))).n_snapshots == 200
    with pytest.raises(InputError, match="snapshots holds no numbers"):
        load("a.npz", content_of("plain.npz", recorded.arrays(snapshots=pickled)))
    assert not (tmp_path / "touched").exists()


def test_sizes_are_refused_from_the_header_alone(load, tmp_path):
    with h5py.File(tmp_path / "vast.mat", "w", userblock_size=512) as file:
        file["positions_m"], file["frequency_hz"] = POSITIONS_M.T, FREQUENCY_HZ
        file.create_dataset("snapshots", (10, 8, 10**9), complex, chunks=True)
    with pytest.raises(InputError, match="frames are more than the limit"):
        load_recording(tmp_path / "vast.mat")

    header, archive = io.BytesIO(), io.BytesIO()
    claim = {"shape": (10**6, 10**6), "fortran_order": False, "descr": "<c16"}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("snapshots.npy", header.getvalue())
    with pytest.raises(InputError, match="cut short"):
        load("vast.npz", archive.getvalue())


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xlsx", b"1,2", r"ends in \.npz"),
        ("a.npz", b"", r"not a whole \.npz"),
        ("a.npy", b"text", "not an array"),
        ("a.mat", b"# Created by Octave\n" * 20, "-v7"),
        ("a.mat", content_of("v5.mat", {"rec": np.ones(3)}), "'rec'.*--variable"),
        ("a.mat", content_of("v5.mat", recorded.arrays(frequency_hz="3 GHz")), "holds no numbers"),
        ("a.npz", content_of("plain.npz", recorded.arrays(format_version=2)), "newer faslab"),
    ],
    ids=range(7),
)
def test_a_file_of_another_kind_is_named(load, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        load(name, content)


SMALL = {name: content_of(name, recorded.arrays(snapshots=FRAMES[0, :, :3])) for name in WRITERS}


@given(name=st.sampled_from(list(WRITERS)), share=st.floats(0, 0.97))
def test_a_cut_file_is_refused(tmp_path_factory, name, share):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(SMALL[name][: int(share * len(SMALL[name]))])
    with pytest.raises(InputError, match=name):
        load_recording(path)


def npy_content(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@given(
    st.tuples(st.just("any.npz"), damaged(SMALL["plain.npz"], SMALL["packed.NPZ"]))
    | st.tuples(st.just("any.npy"), damaged(npy_content(FRAMES[0, :, :1])))
    | st.tuples(st.just("any.mat"), damaged(SMALL["v5.mat"], SMALL["v7.mat"]))
)
def test_any_bytes_give_a_recording_or_our_error(tmp_path_factory, file):
    folder, (name, content) = tmp_path_factory.getbasetemp(), file
    (folder / name).write_bytes(content)
    (folder / "ports.csv").write_text(recorded.positions_table())
    try:
        recording = load_recording(
            folder / name, positions=folder / "ports.csv", frequency_hz=FREQUENCY_HZ
        )
    except InputError:
        return
    assert np.isfinite(recording.covariance).all()
